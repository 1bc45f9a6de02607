# @package _global_
# 24 CUTEst problems with bounds, on which fast is tuned.
defaults:
  - override /oracle: cutest
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      oracle.name: >-
        ALLINIT, BRANIN, CHENHARK, DEGTRID, DIAGPQB, EXP2B, GENROSEB, HATFLDB, HS25, HS3, JNLBRNG1,
        LEVYMONT10, LOGROS, n3PK, OBSTCLAE, PALMER1, PALMER4, PENTDI, POWERSUMB, QINGB, SANTALS,
        TORSION1, TRIGON1B, WEEDS
