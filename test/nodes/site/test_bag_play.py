import os
import subprocess
import sys
from itertools import pairwise

import numpy as np

from ros_locpower._recordings.bag import Bag
from ros_locpower._replay.playback import Playback
from ros_locpower._site import load_site
from ros_locpower._units import seconds
from support import play_bag
from support.bags import journey, write_bag
from support.fleet import View, powers_on
from support.sites import write_site


def test_the_live_node_agrees_with_replay_on_each_loop_of_a_bag(graph, tmp_path):
    site, bag = write_site(tmp_path), write_bag(tmp_path / "bag", journey())
    offline = list(Playback(Bag(bag), load_site(site)).decisions())
    view = View(graph)
    graph.start("locpower_controller", site=site, use_sim_time=True, shadow=True)

    def loop_starts():
        times = [seconds(command.header.stamp) for command in view.commands]
        return [index + 1 for index, (a, b) in enumerate(pairwise(times)) if b < a]

    arguments = [sys.executable, play_bag.__file__, bag, "--clock", "100", "--loop"]
    with subprocess.Popen(arguments, env=os.environ | graph.environment) as player:
        try:
            graph.wait_for(lambda: len(loop_starts()) == 2, timeout=90)
        finally:
            player.kill()

    for first, last in pairwise([0, *loop_starts()]):
        live = view.commands[first:last]
        counts = []
        for command in live:
            twin = min(offline, key=lambda each: abs(each.time - seconds(command.header.stamp)))
            counts.append((len(powers_on(command)), int(np.isfinite(twin.powers_dbm).sum())))
        # Epochs fall at other instants, so the two may differ around each change, and at start.
        assert len(live) > 45
        assert np.mean([ours == theirs for ours, theirs in counts]) > 0.75
        assert {0, max(theirs for _, theirs in counts)} <= {ours for ours, _ in counts}
