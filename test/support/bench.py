"""A site's radios, emulated."""

from ros_locpower._radios.emulation.bench import EmulatedBench


def bench_for(site, folder):
    return EmulatedBench(site.anchors, [a.tag for a in site.agents if a.tag], folder)
