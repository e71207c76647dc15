Revision test: Hoogerheide, Ravazzolo and van Dijk (2011)
---------------------------------------------------------

Produced by ``python benchmarks/replicate_revision.py``.

A model with one lag is fitted to 1000 rows of a process with two, and evaluated on 500 more; ``phi2`` is
the omitted coefficient. Rates are rejections at 5% in 1000 replications, at warp speed. A star marks a
gap above 5 points. Only the *refitted* test allows for estimation error, so only it should reject 5% at
``phi2 = 0``. The coverage tests UC and CC use exact p-values at the paper's levels.

.. csv-table:: Table 1: an AR(1) fitted to an AR(2)
   :file: ../results/replicate_revision_ar.csv
   :header-rows: 1

.. csv-table:: Table 2: an ARCH(1) fitted to an ARCH(2)
   :file: ../results/replicate_revision_arch.csv
   :header-rows: 1

Table 1 reproduces, as do Table 2's sizes and coverage tests, so the data and the fits appear to agree.
The regression's weights can explain our doubled power. The paper takes the errors' variance to follow
that of ``y[t-1]``, without saying given what. We condition on row ``t-2``, the last before the revision.
Conditioning on ``t-3`` matches seven of the eight cells. That reading was picked among many for its fit,
on other samples, so it need not be the authors'. We keep the more powerful one.

.. csv-table:: Table 2 by the variance behind the weights
   :file: ../results/replicate_revision_weights.csv
   :header-rows: 1
