# Deployments for a team's own Prefect server and a process work pool. docs/operations.md has the steps.
#
#   FAIRFARE_NAME       what tells this city apart on the server
#   FAIRFARE_WORKSPACE  the workspace's absolute path, as the worker sees it
#   FAIRFARE_CRON       when the daily job runs, such as "0 5 * * *"
#   FAIRFARE_TIMEZONE   the `timezone` of the city's city.toml
#   FAIRFARE_WORK_POOL  the name of a work pool of type process
name: fairfare

# The worker imports the installed package, so there is no code to build, push or pull.
build: []
push: []
pull: []

definitions:
  work_pool: &work_pool
    name: "{{ $FAIRFARE_WORK_POOL }}"
    job_variables:
      env:
        PREFECT_LOGGING_EXTRA_LOGGERS: fairfare  # shows warnings, such as a missing day, in the UI

deployments:
  - name: "{{ $FAIRFARE_NAME }}"
    entrypoint: fairfare.flows.daily.daily
    description: Ingest responses, learn, and publish the day's plan.
    tags: [fairfare]
    parameters:
      workspace: "{{ $FAIRFARE_WORKSPACE }}"
    schedules:
      - cron: "{{ $FAIRFARE_CRON }}"
        timezone: "{{ $FAIRFARE_TIMEZONE }}"
    work_pool: *work_pool

  - name: "{{ $FAIRFARE_NAME }}"
    entrypoint: fairfare.flows.backfill.backfill
    description: Run the daily job for the dates `first` to `last`, in order.
    tags: [fairfare]
    parameters:
      workspace: "{{ $FAIRFARE_WORKSPACE }}"
    work_pool: *work_pool

  - name: "{{ $FAIRFARE_NAME }}"
    entrypoint: fairfare.flows.replay.replay
    description: Replay the city against simulated riders. Give `out` as an absolute path.
    tags: [fairfare]
    parameters:
      city: "{{ $FAIRFARE_WORKSPACE }}/city"
    work_pool: *work_pool
