# @package _global_
# 23 CUTEst problems with bounds, on which nothing is tuned.
defaults:
  - override /oracle: cutest
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      oracle.name: >-
        BQPGABIM, CHARDIS0, DEGDIAG, DGOSPEC, EGGCRATEB, EXPLIN, HART6, HIMMELP1, HS38, HS4, JUDGEB,
        LEVYMONT, MDHOLE, NOBNDTOR, OSLBQP, PALMER3B, PALMER7A, PFIT4LS, PRICE4B, QUDLIN, SIMBQP,
        TORSIONA, WAYSEA1B
