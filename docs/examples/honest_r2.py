"""Screening, and then an R² that the screening has not inflated."""

import numpy as np
from sklearn.model_selection import train_test_split
from sklearn.pipeline import make_pipeline

from skr2 import RobustMarginalScreener, RobustR2Regressor, cross_val_r2, prediction_r2

# Three of 2,000 columns matter, and together they explain 30%.
rng = np.random.default_rng(0)
X = rng.normal(size=(300, 2000))
y = np.sqrt(0.1) * X[:, :3].sum(axis=1) + np.sqrt(0.7) * rng.normal(size=300)
model = make_pipeline(
    RobustMarginalScreener(q=0.01, min_features=1), RobustR2Regressor()
)

low, high = model.fit(X, y)[-1].r2_ci_
print(f"Invalid, as these rows also chose the columns: [{low:.2f}, {high:.2f}]\n")

print(cross_val_r2(model, X, y), end="\n\n")

X_train, X_test, y_train, y_test = train_test_split(X, y, random_state=0)
print(prediction_r2(y_test, model.fit(X_train, y_train).predict(X_test)))
