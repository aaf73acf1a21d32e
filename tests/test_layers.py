import re
from pathlib import Path

import bayes_msar as bm

LAYERS = [
    "compiled",
    "times",
    "markov",
    "autoregression",
    "model",
    "em",
    "mcmc",
    "marginal_likelihood",
]
LAYERS += ["io", "results", "verbs", "plot", "report", "cli"]


def test_imports_point_down():
    for height, layer in enumerate(LAYERS):
        files = list((Path(bm.__file__).parent / layer).glob("*.py"))
        imported = {
            name
            for file in files
            for name in re.findall(r"from bayes_msar\.(\w+)", file.read_text())
        }
        assert files and not imported & set(LAYERS[height + 1 :]), layer
