# @package _global_
# 32 CUTEst systems of equations, as residuals, on which fast_squares is tuned.
defaults:
  - override /oracle: cutest
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      oracle.name: >-
        ARGAUSS, BENNETT5, BROWNDENE, CHWIRUT2, CYCLIC3, DENSCHNDNE, ECKERLE4, ELATVIDUNE, EXP2NE,
        GOTTFR, HATFLDANE, HATFLDENE, HELIXNE, HS1NE, HYDCAR6, KOWOSBNE, LANCZOS3, LIARWHDNE,
        LUKSAN11, MANCINONE, MGH09, MISRA1C, MSQRTB, OSCIGRNE, PALMER2ENE, PALMER7ANE, POWELLBS,
        PRICE4NE, RAT43, SANTA, VIBRBEAMNE, YATP1CNE
