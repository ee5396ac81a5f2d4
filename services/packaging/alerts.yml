# Prometheus alert rules. TroupeDown expects the scrape job to be named "troupe".
groups:
  - name: troupe
    rules:
      - alert: TroupeDown
        expr: up{job="troupe"} == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "troupe on {{ $labels.instance }} cannot be scraped"
          description: "See `systemctl status troupe`."

      - alert: TroupeActorPanicked
        expr: increase(troupe_actor_restarts_total[10m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "The {{ $labels.actor }} actor panicked and was respawned"
          description: "This is a bug in troupe. The log has the message."

      - alert: TroupeActorBacklog
        expr: troupe_actor_queue_depth > 500
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The {{ $labels.actor }} actor is behind on its mail"
          description: "See `troupe top`."

      - alert: TroupeStateErrors
        expr: increase(troupe_state_errors_total[10m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "State could not be saved or restored"
          description: "A restart may lose rules. See the log, and the free space in the run directory."

      - alert: TroupeBondDown
        expr: sum without (member) (troupe_bond_member_enabled) == 0
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "Bond {{ $labels.bond }} has no enabled member"
          description: "See `troupe bond`."

      - alert: TroupeBondMemberDown
        expr: troupe_bond_member_enabled == 0 and ignoring (member) sum without (member) (troupe_bond_member_enabled) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Bond {{ $labels.bond }} is without its member {{ $labels.member }}"
          description: "See `troupe bond`."

      - alert: TroupeBondMemberFlapping
        expr: increase(troupe_bond_member_disables_total[15m]) > 4
        labels: {severity: warning}
        annotations:
          summary: "Member {{ $labels.member }} of {{ $labels.bond }} keeps failing"
          description: "Check its cable, or set an updelay."

      - alert: TroupeLacpNotNegotiated
        expr: troupe_lacp_negotiated == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "Bond {{ $labels.bond }} has no LACP partner"
          description: "See `troupe lacp`."

      - alert: TroupeControllerDisconnected
        expr: troupe_controller_connected{target=~"(tcp|ssl|unix):.*"} == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "Bridge {{ $labels.bridge }} cannot reach {{ $labels.target }}"
          description: "`troupe show` gives the last error."

      - alert: TroupeOverloadDrops
        expr: rate(troupe_drops_total{reason=~"receive_overflow|output_full|packet_in_shed"}[5m]) > 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.interface }} loses frames to {{ $labels.reason }}"
          description: "See `troupe top` and `troupe drops`."

      - alert: TroupeFaultDrops
        expr: rate(troupe_drops_total{reason=~"too_big|translation_limit|datapath_refused"}[5m]) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.interface }} loses frames to {{ $labels.reason }}"
          description: "See `troupe drops`."

      - alert: TroupeFlowCacheFull
        expr: troupe_datapath_flows / (troupe_datapath_flow_limit > 0) > 0.9
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "The flow cache is over 90% full"
          description: "Raise flow_limit, or see in `troupe flows` which fields split the flows."

      - alert: TroupeMacTableFull
        expr: troupe_mac_entries / troupe_mac_entry_limit > 0.9
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "The MAC table of {{ $labels.bridge }} is over 90% full"
          description: "Raise mac_table_size, or see in `troupe fdb` which port fills it."
