Q-test: Polanski and Stoja (2009)
---------------------------------

Produced by ``python benchmarks/replicate_q.py``.

Tables 1 and 2 print the p-value of Pearson's test in a single sample of 2500 rows, which cannot be
repeated. A cell here reads *the paper's p-value / our rejection rate at 5% (Monte Carlo error)*, in
percent, from the same test with estimated mean and covariance. A star marks a paper's p-value that
lies outside the range of ours. By chance that would happen to 2 cells in 501.

.. csv-table:: Table 1: mixtures of means (1) and of correlations (2); 500 replications
   :file: ../results/replicate_q_table1.csv
   :header-rows: 1

.. csv-table:: Table 2: a mixture of means in more dimensions; 500 replications
   :file: ../results/replicate_q_table2.csv
   :header-rows: 1

Tables 3 and 4 use the paper's 2498 daily returns, so there is no Monte Carlo error.
Table 4 agrees in every digit. The moments of Table 3 agree to one unit of the last
digit. Pearson's statistic differs by up to 1.4, which a single return crossing the edge of a bin can do.

.. csv-table:: Table 3: the three indices
   :file: ../results/replicate_q_table3.csv
   :header-rows: 1

.. csv-table:: Table 4: violations of the multidimensional Value at Risk
   :file: ../results/replicate_q_table4.csv
   :header-rows: 1
