"""Starts Mininet's tree,depth=3,fanout=4 on Linux bridges, pings all pairs, stops, and prints the times."""

import json
import time

from mininet import net, nodelib, topolib

# Mininet would raise limits of the whole machine.
net.fixLimits = lambda: None

times = [time.monotonic()]
tree = net.Mininet(topo=topolib.TreeTopo(depth=3, fanout=4), switch=nodelib.LinuxBridge, controller=None)
tree.start()
times.append(time.monotonic())
lost_percent = tree.pingAll(timeout="1")
times.append(time.monotonic())
tree.stop()
times.append(time.monotonic())
print(json.dumps({"times": times, "lost_percent": lost_percent}))
