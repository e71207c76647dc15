Scanning: Ishida (2005)
-----------------------

Produced by ``python benchmarks/replicate_scanning.py``.

Section 3.1 tests a bivariate normal forecast with the wrong correlation, by the Kolmogorov-Smirnov
test on the scan :math:`y_1 + a y_2` and on the contour scan. The paper draws its power curves without
printing values or the sample size, so the comparison is with its conclusions. All three hold:
:math:`a = 0` has no power; the best linear scan is :math:`a = 1` for a negative forecast correlation and
:math:`a = -1` for a positive one; and the contour scan is strong near a correlation of one in size, but
falls behind near zero.

.. csv-table:: Rejections at 5%, in percent (Monte Carlo error); 250 rows, 1000 replications
   :file: ../results/replicate_scanning_power.csv
   :header-rows: 1

Tables 1 to 3 fit DCC models to the pound and the yen, 1983 to 2004. The paper has 4937 returns from
Datastream; we have 5332 from the Federal Reserve. The estimates agree within two of the paper's
standard errors.

.. csv-table:: Table 1: *paper (standard error) / ours (standard error)*
   :file: ../results/replicate_scanning_estimates.csv
   :header-rows: 1

.. csv-table:: Tables 2 and 3: p-values of Duan's corrected J, *paper / ours*; a star where the verdicts at 1% differ, a question mark where the correction's rank is in doubt
   :file: ../results/replicate_scanning_tests.csv
   :header-rows: 1

Table 2's main conclusion holds: the linear and contour scans reject normal errors, and t errors fare
far better. Two others do not. We reject the t model in 2 of 32 cells, where the paper rejects in none.
And the Rosenblatt (DHT) transforms reject normal errors in either order, where the paper finds that
they mostly cannot. The rank of the correction explains this at most in part: of the 14 starred cells
of Table 3, it is in doubt in 8 and clear in 6. The data differ, and our J is derived from a summary of
Duan's test; the paper does not report how many directions its correction discards.
