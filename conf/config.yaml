defaults:
  - oracle: alpha_pinene
  - approximator: null  # null: the method's own
  - solver: null
  - adapter: null
  - method: fast
  - run_options  # the keywords of lazytaylor.minimize; see docs/configuration.md
  - _self_
  - problems: null
  - experiment: null
  - override hydra/job_logging: none

x0: null
max_simplex_gradients: null  # a budget in units of n + 1 calls
blas_threads: null  # null: 1 under a parallel launcher, otherwise no limit
study: null  # whose figure the report adds

repeats: 1  # run each job with this many seeds, from `seed` up
resume: false  # reuse the finished runs of the store

solvers: null  # by name, each with its own method, components and options
problems: null  # the same for problems; see docs/sweeps.md
solver_name: null  # null: each of them
problem_name: null

score: null  # calls, rounds or time: each job runs all of the sweep's problems and returns that
held_out: 0.5  # the share of those problems that is scored apart
penalty: 10  # a failure costs this many budgets

tracking:
  uri: null  # null: MLFLOW_TRACKING_URI, or else sqlite:///mlflow.db
  experiment: lazytaylor
  run_name: null
  every_step: false

hydra:
  job:
    name: lazytaylor
    chdir: false
  run:
    dir: outputs/${now:%Y-%m-%d}/${now:%H-%M-%S.%f}
  sweep:
    dir: multirun/${now:%Y-%m-%d}/${now:%H-%M-%S.%f}
  callbacks:
    sweep:
      _target_: lazytaylor._command.sweep.SweepCallback
  help:
    template: |
      lazytaylor minimizes smooth functions whose evaluations are costly.

      Usage:
        lazytaylor [KEY=VALUE ...]        one run; with no arguments, fit the alpha-pinene model
        lazytaylor -m [KEY=A,B ...]       a sweep over every combination
        lazytaylor list                   every component, its options and its package
        lazytaylor report [--out FILE]    figures and tables of the latest sweep
        lazytaylor ui                     MLflow's dashboard on 127.0.0.1
        lazytaylor ask|tell FILE.yaml     a run whose points you evaluate yourself, through a table

      Examples:
        lazytaylor method=paper oracle=rosenbrock oracle.n=5 order=3
        lazytaylor oracle=python oracle.fun=model.py:loss oracle.jac=model.py:grad 'x0=[1,2]'
        lazytaylor oracle=python oracle.residuals=model.py:misfit 'x0=[1,2]' 'bounds=[[0,null]]'
        lazytaylor oracle=petab oracle.path=problem.yaml starts=20
        lazytaylor -m oracle=logistic order=2 method=fast,paper,bfgs
        lazytaylor -m problems=quick method=fast,bfgs features.noise=1e-6 repeats=5 resume=true
        lazytaylor -m experiment=laziness

      Flags:
        --plugin FILE.py     load a local plugin; may be repeated
        --config-dir DIR     add a folder of your own configs
        --cfg job            show the config and do not run
        --hydra-help         Hydra's other flags, and its launchers

      Exit codes: 0 converged, 1 not converged, 2 error, 130 or 143 interrupted.

      Groups (GROUP=CHOICE):
      $APP_CONFIG_GROUPS
      Config (KEY=VALUE):
      $CONFIG
