"""What drives a regression: partial R² and LMG on the diabetes data. Needs the extras
pandas and plot, and writes lmg.png."""

from sklearn.datasets import load_diabetes

from skr2 import lmg_r2, partial_r2, plot

X, y = load_diabetes(return_X_y=True, as_frame=True)

print("What BMI explains of what all the other columns leave:\n")
print(partial_r2(X["bmi"], y, covariates=X.drop(columns="bmi")), end="\n\n")

# The six blood tests are strongly correlated, so they enter as one group.
shares = lmg_r2(X, y, groups={"blood tests": ["s1", "s2", "s3", "s4", "s5", "s6"]})
print(shares)
plot.intervals(shares).figure.savefig("lmg.png")
