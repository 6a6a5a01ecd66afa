# Prometheus alert rules. docs/monitoring.md says what to do about each.
groups:
  - name: stackhasher
    rules:
      - alert: StackhasherStageBehind
        expr: max by (stage) (stackhasher_stage_lag_seconds) > 120
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Uploads wait {{ $value | humanizeDuration }} for the {{ $labels.stage }} stage"
      - alert: StackhasherStageFailing
        expr: sum by (stage) (rate(stackhasher_stage_batch_seconds_count{outcome="failure"}[5m])) > 0
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: "The {{ $labels.stage }} stage keeps failing and retrying"
      - alert: StackhasherUploadsFailing
        expr: >
          sum(rate(stackhasher_uploads_finished_total{outcome="failure"}[30m]))
          / sum(rate(stackhasher_uploads_finished_total[30m])) > 0.2
          and sum(increase(stackhasher_uploads_finished_total[30m])) > 20
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value | humanizePercentage }} of uploads give no crash"
      - alert: StackhasherDependencyDown
        expr: min by (dependency) (stackhasher_dependency_up) == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "The {{ $labels.dependency }} does not answer"
      - alert: StackhasherStreamLostData
        # A counter that has only just appeared has no increase.
        expr: >
          increase(stackhasher_stream_losses_total[1h]) > 0
          or (stackhasher_stream_losses_total unless stackhasher_stream_losses_total offset 1h)
        labels: {severity: warning}
        annotations:
          summary: "The stream {{ $labels.stream }} lost data, and its work was rebuilt from SQL"
      - alert: StackhasherExportStalled
        expr: max(stackhasher_job_seconds_since_progress{kind="export"}) > 900
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "An export has made no progress for {{ $value | humanizeDuration }}"
