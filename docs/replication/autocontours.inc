Autocontours: Gonzalez-Rivera and Yoldas (2011)
-----------------------------------------------

Produced by ``python benchmarks/replicate_autocontours.py``.

The designs are the paper's: 5000 rows of two series, the last P held out, and a VAR(1) without
intercept as the null. Where the paper is silent, the t errors are elliptical with 5 known degrees of
freedom, Power 3's correlation reverts to 0.3, the covariance is ``cov="sample"``, and Power 2
conditions on the second series first in Tables 5 to 7, but on the first in Table 8: each matches only
in that order. Sizes take 1000 replications and powers 2000, by the warp-speed
method. A star marks a size outside the
simultaneous band of Tables 1 to 3, a rate in Table 4 more than 3 points from the paper's, or a power
more than 5 points from it.

.. csv-table:: Agreement by table
   :file: ../results/replicate_autocontours_overview.csv
   :header-rows: 1

Two groups of cells miss beyond Monte Carlo error:

- **Power 2 beyond lag 1.** The aggregated residual's J (Table 7) rejects up to 15 points more often
  than in the paper. We have not found the reason. Conditioning on the first series first moves it
  further away.
- **Table 4.** Hong-Li's test with critical values that ignore estimation is oversized at long
  hold-outs, as the paper says, but less so. The paper fits Size 2 by least squares and we fit it by
  maximum likelihood, which is more precise under t errors and may explain part of the gap.

.. csv-table:: Table 1: size of the joint t at lag 1, by level
   :file: ../results/replicate_autocontours_table1.csv
   :header-rows: 1

.. csv-table:: Table 2: size of the aggregate's t at lag 1, by level
   :file: ../results/replicate_autocontours_table2.csv
   :header-rows: 1

.. csv-table:: Table 3: size of J, by lag
   :file: ../results/replicate_autocontours_table3.csv
   :header-rows: 1

.. csv-table:: Table 4: size of Hong-Li's tests, with critical values from 4000 independent samples
   :file: ../results/replicate_autocontours_table4.csv
   :header-rows: 1

.. csv-table:: Table 5: power of the joint t at lag 1, by level
   :file: ../results/replicate_autocontours_table5.csv
   :header-rows: 1

.. csv-table:: Table 6: power of the aggregate's t at lag 1, by level
   :file: ../results/replicate_autocontours_table6.csv
   :header-rows: 1

.. csv-table:: Table 7: power of J, by lag
   :file: ../results/replicate_autocontours_table7.csv
   :header-rows: 1

.. csv-table:: Table 8: power of Hong-Li's tests, with the critical values of Table 4
   :file: ../results/replicate_autocontours_table8.csv
   :header-rows: 1

dfdiag's default, the exact covariance, gives J more power at the same size, and its
refitting bootstrap removes Hong-Li's excess size.

.. csv-table:: Rejection rates by covariance and by the source of the critical values
   :file: ../results/replicate_autocontours_variants.csv
   :header-rows: 1

With nothing estimated, the chi-square limits of J and of G-ACR's C hold. That of G-ACR's L fails at
high levels, and Hong-Li's normal limit fails throughout.

.. csv-table:: Size of asymptotic 5% tests on two independent normal series; 2000 replications (error 0.5 to 1)
   :file: ../results/replicate_autocontours_asymptotic.csv
   :header-rows: 1

**Value and growth portfolios.** A zero-mean GJR-DCC model is fitted to Kenneth French's daily returns
from 1990, and tested on the 1000 days to October 2009 with 999 draws. The t has the paper's 10 degrees
of freedom. The data are a later vintage than the paper's. A cell gives the statistic's mean over lags 1
to 10, and the number of those lags that reject at 5%.

.. csv-table:: The application
   :file: ../results/replicate_autocontours_application.csv
   :header-rows: 1

With growth ordered first the main conclusions are the paper's: the normal is rejected, and the t is
better but still leaves too many pairs outside the 95% contour. Under the t, the paper's mild rejection
by J_z does not appear, and the 10% contour rejects at few lags. With value first, the aggregate's
autocontours see nothing and Hong-Li's test sees more: the aggregated residual depends on ``order=``.

.. figure:: /figures/autocontours_normal.png
   :alt: Autocontours, and statistics by lag, under normal errors

   The paper's Figures 2, 4, 6a and 7a: normal errors, growth first.

.. figure:: /figures/autocontours_t.png
   :alt: Autocontours, and statistics by lag, under t errors

   The paper's Figures 3, 5, 6b and 7b: t errors, growth first.
