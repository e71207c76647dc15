G-ACR: González-Rivera and Sun (2014)
-------------------------------------

Produced by ``python benchmarks/replicate_gacr.py``.

The tests are the paper's: in sample, with a bootstrapped covariance and asymptotic critical values.
The PITs are the exact randomised ones. Each cell has 1000 replications. The covariance comes from
one refitted draw in each, pooled, where the paper takes 500 in each. :doc:`/models/counts` has the
size of dfdiag's own p-values.

Both tables share one band; rows without the bootstrap must be within 3 points of the paper. The t-tests of Table 1 average 4.9%, and C averages 6.2%. Four cells
at level 0.99 fall just below the band: in a short sample only a handful of PITs lie outside that
square, so t takes few values and its size moves in steps.

.. csv-table:: Table 1: size of t at lag 1, by level
   :file: ../results/replicate_gacr_table1.csv
   :header-rows: 1

.. csv-table:: Table 2: size of t and L at level 0.5, and of C
   :file: ../results/replicate_gacr_table2.csv
   :header-rows: 1

**Tables 3 and 4 do not reproduce when the null model is estimated.** The null is a negative binomial
model with a Gaussian copula. P1's Poisson counts are its special case of no dispersion, so estimating
the dispersion leaves no power, where the paper prints 100%. We ran three readings,
with a tolerance of 10 points:

estimated
   Every parameter is estimated, in the data and in the draws.
fixed
   The correlation of 0.8 and the dispersion of 0.25 are held, and the means are estimated. This is
   the closest for P1 to P3, though our power against P3 is lower in short samples.
given
   Nothing is estimated. Only this comes near P4's t-tests, and its C still falls short. An
   estimated model with one lag and feedback absorbs nearly all of P4's further lags.

.. csv-table:: Power of C at lag 1 under each reading
   :file: ../results/replicate_gacr_power.csv
   :header-rows: 1

.. csv-table:: Cells of Tables 3 and 4 within 10 points of the paper
   :file: ../results/replicate_gacr_matches.csv
   :header-rows: 1

.. csv-table:: Table 3, estimated
   :file: ../results/replicate_gacr_table3_estimated.csv
   :header-rows: 1

.. csv-table:: Table 4, estimated
   :file: ../results/replicate_gacr_table4_estimated.csv
   :header-rows: 1

.. csv-table:: Table 3, fixed
   :file: ../results/replicate_gacr_table3_fixed.csv
   :header-rows: 1

.. csv-table:: Table 4, fixed
   :file: ../results/replicate_gacr_table4_fixed.csv
   :header-rows: 1

.. csv-table:: Table 3, given
   :file: ../results/replicate_gacr_table3_given.csv
   :header-rows: 1

.. csv-table:: Table 4, given
   :file: ../results/replicate_gacr_table4_given.csv
   :header-rows: 1

The paper's bank trades are not public. Its sequence of models is run on trades in three securities
per 15 seconds over one day, from the R package highfrequency, with dummies for the first five
half-hours and the same share of rows held out (275 of 1560). These counts are about 10 a row, not
2000, so only the conclusions can be compared. A cell reads *the paper's t / ours*; the p-value is
that of C among 199 draws.

.. csv-table:: The application; margins are negative binomial but for the first row
   :file: ../results/replicate_gacr_application.csv
   :header-rows: 1

As in the paper, negative binomial margins remove most of the Poisson model's misfit, every copula
improves on independence, the mixture fits better than either of its parts, and the 99% contour
rejects every model. Unlike in the paper, the Gaussian copula fits best and no model comes near
passing. The held-out rows are the day's last 69 minutes, for which one day gives no dummy.
