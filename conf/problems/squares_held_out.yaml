# @package _global_
# 32 CUTEst systems of equations, as residuals, on which nothing is tuned.
defaults:
  - override /oracle: cutest
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      oracle.name: >-
        BARDNE, BOXBOD, CHANDHEQ, COOLHANS, DANWOOD, DEVGLA1NE, EIGENA, ERRINROSNE, FREURONE,
        GULFNE, HATFLDCNE, HATFLDF, HIMMELBD, HS2NE, INTEQNE, LANCZOS1, LEVYMONE7, LSC1, LUKSAN21,
        METHANL8, MISRA1A, MODBEALENE, NONSCOMPNE, PALMER1ANE, PALMER4ENE, PENLT1NE, POWERSUMNE,
        QR3D, ROSZMAN1, THURBER, WAYSEA1NE, YFITNE
