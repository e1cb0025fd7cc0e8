name: café
topology:
  defaults: { kind: nokia_srlinux }
  groups:
    ends: { kind: linux, image: alpine }
  nodes:
    left: &end
      group: ends
    right:
      <<: *end
      cmd: rm -rf /
    sw:
    edge:
      kind: ${DUMBNET_TEST_UNSET:=linux}
      image: frrouting/frr
  links:
    - endpoints: [left:eth1, "sw:e1-${DUMBNET_TEST_UNSET:-5}"]
    - type: veth
      endpoints:
        - { node: sw, interface: ethernet-1/7 }
        - { node: edge, interface: eth2 }
    - endpoints: ["right:eth4", "edge:eth1"]
    - endpoints: ["sw:e1-9", "host:outside"]
    - { type: dummy, endpoint: { node: sw, interface: e1-10 } }
