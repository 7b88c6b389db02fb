from support.fleet import Robot, View
from support.sites import TIGHT, write_site


def test_namesakes_are_named_and_the_one_that_stays_gets_the_name(graph, tmp_path):
    patterns = [{"topic": f"/{kind}/*/pose", "accuracy": 0.15} for kind in ("forklift", "carrier")]
    view = View(graph)
    graph.start("locpower_controller", site=write_site(tmp_path, agents=patterns), leave_after=0.5)
    forklift, _ = (Robot(graph, TIGHT, f"/{kind}/r1/pose") for kind in ("forklift", "carrier"))
    words = "/forklift/r1/pose and /carrier/r1/pose share the name r1"
    graph.wait_for(lambda: view.diagnosed("fleet", words))
    graph.wait_for(lambda: view.reason("r1 (/carrier/r1/pose)") is not None)
    forklift.leave()
    graph.wait_for(lambda: [each.id for each in view.statuses[-1].agents] == ["r1"])
