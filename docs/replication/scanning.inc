Scanning: Ishida (2005)
-----------------------

Produced by ``python benchmarks/replicate_scanning.py``.

Section 3.1 tests a bivariate normal forecast with the wrong correlation, by the Kolmogorov-Smirnov
test on the scan :math:`y_1 + a y_2` and on the contour scan. The paper prints neither values nor
the sample size, so we compare its conclusions. All three hold:
:math:`a = 0` has no power; the best linear scan is :math:`a = 1` for a negative forecast correlation and
:math:`a = -1` for a positive one; and the contour scan is strong near a correlation of one in size, but
falls behind near zero.

.. csv-table:: Our rejections at 5%; 250 rows, 1000 replications
   :file: ../results/replicate_scanning_power.csv
   :header-rows: 1

Tables 1 to 3 fit DCC models to the pound and the yen, 1983 to 2004. The paper has 4937 returns from
Datastream; we have 5332 from the Federal Reserve. The estimates agree within two of its
standard errors.

.. csv-table:: Table 1: *paper (standard error) / ours (standard error)*
   :file: ../results/replicate_scanning_estimates.csv
   :header-rows: 1

.. csv-table:: Tables 2 and 3: p-values of J, *paper / rank found / rank 2*; a star where the verdict at 1% is not the paper's, a question mark where the rank is in doubt
   :file: ../results/replicate_scanning_tests.csv
   :header-rows: 1

.. csv-table:: Verdicts that agree, and the cells' mean (and range of) size at 5% in 1000 refitted draws that keep the data's correction (error 0.7)
   :file: ../results/replicate_scanning_ranks.csv
   :header-rows: 1

The rank of Duan's correction, which the paper does not report, explains most of Table 3. The Rosenblatt
(DHT) transforms reject normal errors at the rank that we find, but with ``rank=2`` they mostly cannot,
as in the paper. A margin depends on two parameters, and its second singular value lies near our
threshold. No one rank fits both tables: rank 2 loses Table 2's rejections of normal errors. At either
rank, t errors are seldom rejected. The data differ, and our J is derived from a summary of Duan's test.
