"""A full-duplex Gigabit Ethernet MAC (IEEE 802.3 clauses 3, 4 and 35), and RGMII for its pins."""
