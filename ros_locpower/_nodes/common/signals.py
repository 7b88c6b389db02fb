"""Being told to stop."""

import signal


def note_stops() -> list[int]:
    """From now on SIGINT, SIGTERM and SIGHUP are only added to the list that this returns.

    So a second signal cannot cut short a clean-up, such as switching the anchors back on.
    """
    stops: list[int] = []
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:  # nohup
            signal.signal(number, lambda received, _: stops.append(received))
    return stops
