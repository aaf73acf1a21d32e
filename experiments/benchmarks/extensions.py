"""A Student-t sweep against a normal one."""

import numpy as np
import pandas as pd

import bayes_msar as bm
from bayes_msar.model.prepare import prepare
from bayes_msar.series.data import gather
from experiments.benchmarks import timing
from experiments.common import Study

study = Study("benchmark_extensions", __doc__)
ozone, rows = bm.datasets.ozone(), {}
for name, y in (("Detroit 2023", ozone), ("its gaps filled", ozone.interpolate().dropna())):
    for noise in ("normal", "student"):
        model = bm.MSAR(3, 2, 24, noise=noise)
        target = prepare(model, gather(y)).target(bm.Prior.from_data(y))
        chain = target.new_chain(np.random.default_rng(0), lambda _: None)
        chain.start_near(target.scaling.to_engine(bm.fit(model, y, starts=1)._values))
        rows.setdefault(noise, {})[name] = (
            timing.fastest(lambda c=chain: c.run(1, 500), 8)[0] / 500e-6
        )
table = pd.DataFrame(rows)
study.table("sweep_microseconds", table.assign(ratio=table["student"] / table["normal"]))
