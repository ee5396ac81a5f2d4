# For `promtool test rules`. Each alert fires on the sick host, and none on the well one.
rule_files: [../../services/packaging/alerts.yml]
tests:
  - interval: 1m
    input_series:
      - {series: 'up{job="troupe",instance="sick"}', values: 0x20}
      - {series: 'troupe_actor_restarts_total{instance="sick"}', values: 0x15 1x4}
      - {series: 'troupe_actor_queue_depth{instance="sick"}', values: 900x20}
      - {series: 'troupe_state_errors_total{instance="sick"}', values: 0x15 1x4}
      - {series: 'troupe_bond_member_enabled{instance="sick",bond="dead",member="a"}', values: 0x20}
      - {series: 'troupe_bond_member_enabled{instance="sick",bond="dead",member="b"}', values: 0x20}
      - {series: 'troupe_bond_member_enabled{instance="sick",bond="half",member="c"}', values: 0x20}
      - {series: 'troupe_bond_member_enabled{instance="sick",bond="half",member="d"}', values: 1x20}
      - {series: 'troupe_bond_member_disables_total{instance="sick"}', values: 0+1x20}
      - {series: 'troupe_lacp_negotiated{instance="sick"}', values: 0x20}
      - {series: 'troupe_controller_connected{instance="sick",target="tcp:127.0.0.1:6653"}', values: 0x20}
      - {series: 'troupe_drops_total{instance="sick",reason="receive_overflow"}', values: 0+600x20}
      - {series: 'troupe_drops_total{instance="sick",reason="too_big"}', values: 0+1x20}
      - {series: 'troupe_datapath_flows{instance="sick"}', values: 95x20}
      - {series: 'troupe_datapath_flow_limit{instance="sick"}', values: 100x20}
      - {series: 'troupe_mac_entries{instance="sick"}', values: 95x20}
      - {series: 'troupe_mac_entry_limit{instance="sick"}', values: 100x20}

      # Old trouble, brief trouble, a listener without clients, drops by policy, and a cache that is off.
      - {series: 'up{job="troupe",instance="well"}', values: 1x19 0}
      - {series: 'up{job="other",instance="well"}', values: 0x20}
      - {series: 'troupe_actor_restarts_total{instance="well"}', values: 0 1x19}
      - {series: 'troupe_actor_queue_depth{instance="well"}', values: 0x18 900 900}
      - {series: 'troupe_state_errors_total{instance="well"}', values: 0 1x19}
      - {series: 'troupe_bond_member_enabled{instance="well",bond="half",member="c"}', values: 1x18 0 0}
      - {series: 'troupe_bond_member_enabled{instance="well",bond="half",member="d"}', values: 1x20}
      - {series: 'troupe_bond_member_disables_total{instance="well"}', values: 0x18 1 1}
      - {series: 'troupe_lacp_negotiated{instance="well"}', values: 1x20}
      - {series: 'troupe_controller_connected{instance="well",target="ptcp:6653:127.0.0.1"}', values: 0x20}
      - {series: 'troupe_drops_total{instance="well",reason="rule"}', values: 0+600x20}
      - {series: 'troupe_drops_total{instance="well",reason="receive_overflow"}', values: 0+1x20}
      - {series: 'troupe_datapath_flows{instance="well"}', values: 1x20}
      - {series: 'troupe_datapath_flow_limit{instance="well"}', values: 0x20}
      - {series: 'troupe_mac_entries{instance="well"}', values: 50x20}
      - {series: 'troupe_mac_entry_limit{instance="well"}', values: 100x20}
    promql_expr_test:
      - expr: count by (alertname, instance, bond) (ALERTS{alertstate="firing"})
        eval_time: 20m
        exp_samples:
          - {labels: '{alertname="TroupeDown",instance="sick"}', value: 1}
          - {labels: '{alertname="TroupeActorPanicked",instance="sick"}', value: 1}
          - {labels: '{alertname="TroupeActorBacklog",instance="sick"}', value: 1}
          - {labels: '{alertname="TroupeStateErrors",instance="sick"}', value: 1}
          - {labels: '{alertname="TroupeBondDown",instance="sick",bond="dead"}', value: 1}
          - {labels: '{alertname="TroupeBondMemberDown",instance="sick",bond="half"}', value: 1}
          - {labels: '{alertname="TroupeBondMemberFlapping",instance="sick"}', value: 1}
          - {labels: '{alertname="TroupeLacpNotNegotiated",instance="sick"}', value: 1}
          - {labels: '{alertname="TroupeControllerDisconnected",instance="sick"}', value: 1}
          - {labels: '{alertname="TroupeOverloadDrops",instance="sick"}', value: 1}
          - {labels: '{alertname="TroupeFaultDrops",instance="sick"}', value: 1}
          - {labels: '{alertname="TroupeFlowCacheFull",instance="sick"}', value: 1}
          - {labels: '{alertname="TroupeMacTableFull",instance="sick"}', value: 1}
