"""A classifier on expression-like counts, with the screener tuned by GridSearchCV."""

import numpy as np
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, GroupKFold
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler

from skr2 import RobustMarginalScreener

# 90 donors give 4 samples each, in 3 batches. Only 25 of 2,000 genes mark the disease.
rng = np.random.default_rng(0)
donor = np.repeat(np.arange(90), 4)
sick, batch = rng.permutation(np.arange(90) % 2)[donor], donor % 3
log_mean = rng.normal(0, 0.4, (90, 2000))[donor] + rng.normal(0, 0.3, (3, 2000))[batch]
log_mean[:, :25] += 0.6 * sick[:, None]
X = np.log1p(rng.poisson(np.exp(log_mean)))
train = donor < 60

model = Pipeline(
    [
        ("screen", RobustMarginalScreener(min_features=1)),
        ("scale", StandardScaler()),
        ("classify", LogisticRegression()),
    ]
)
search = GridSearchCV(
    model, {"screen__q": [0.001, 0.01, 0.1]}, scoring="roc_auc", cv=GroupKFold(4)
)
# `groups` keeps a donor in one fold; `clusters` makes the p-values allow for donors.
search.fit(
    X[train],
    sick[train],
    groups=donor[train],
    screen__clusters=donor[train],
    screen__covariates=batch[train].astype(str),
)

print(search.best_estimator_["screen"].summary())
print(f"\nHeld-out AUC: {search.score(X[~train], sick[~train]):.2f}")
