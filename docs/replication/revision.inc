Revision test: Hoogerheide, Ravazzolo and van Dijk (2011)
---------------------------------------------------------

Produced by ``python benchmarks/replicate_revision.py``.

A model with one lag is fitted to 1000 rows of a process with two, and evaluated on 500 more; ``phi2`` is
the omitted coefficient. A cell reads *paper / ours (Monte Carlo error)*: rejections at 5%, in percent,
in 1000 replications. A star marks a gap of more than 5 points. Only the *refitted* test allows for
estimation error, so only it should reject 5% at ``phi2 = 0``. Our bootstrap rates use the warp-speed
method. The coverage tests UC and CC use exact p-values at the paper's levels.

.. csv-table:: Table 1: an AR(1) fitted to an AR(2)
   :file: ../results/replicate_revision_ar.csv
   :header-rows: 1

.. csv-table:: Table 2: an ARCH(1) fitted to an ARCH(2)
   :file: ../results/replicate_revision_arch.csv
   :header-rows: 1

Table 1 reproduces, as do Table 2's sizes and coverage tests. In Table 2 our revision test has about
twice the paper's power at the same size. We did not find the reason. The paper describes its
regression weights in one sentence, and ours may differ.
