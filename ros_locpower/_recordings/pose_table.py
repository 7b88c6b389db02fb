"""Odometry, the truth or a robot's own poses from a table, as rows of time, x, y, yaw and z."""

import numpy as np

from ros_locpower._estimation.odometry import DeadReckoning, Reading, Twist
from ros_locpower._estimation.poses import site_transforms
from ros_locpower._files.errors import InputError, counted, shown, some_of
from ros_locpower._files.headers import ANGLES, LENGTHS, RATES, SPEEDS
from ros_locpower._recordings.sheet import Sheet
from ros_locpower._site import Agent, Site
from ros_locpower._site.schema import frame_name
from ros_locpower._units import Array

_FASTEST_TURN = 5.0  # Radians a second. If most of the turning is faster, it is in degrees.
_QUATERNION = "qx", "qy", "qz", "qw"


def track_in(
    sheet: Sheet, times: Array, reach: float, site: Site, agent: Agent, unnamed: str = "truth"
) -> Array:
    """In the site's frame. `reach` is the metres that its ranges span.

    A table with no column of frames is in the frame `unnamed`, if the site places one of that name.
    """
    x, y, z = _places(sheet, "true", reach)
    track = np.column_stack([times, x, y, _yaws(sheet, times), z])
    transforms = site_transforms(site, agent.id)
    if "frame" not in sheet and unnamed in transforms:
        track = moved(track, transforms[unnamed])
    if "frame" in sheet:
        frames, codes = sheet.labels("frame")
        for code, frame in enumerate(map(frame_name, frames)):
            if frame in transforms:
                track[codes == code] = moved(track[codes == code], transforms[frame])
            elif frame.isdigit():  # Motion capture numbers its frames.
                break
            elif frame not in ("", site.frame):
                raise InputError(
                    f"{sheet.source}: is in frame {shown(frame)} and the site in {site.frame!r}; "
                    "place it under `transforms` in the site file, or give --column frame="
                )
    return _counted(sheet, track)


def moved(track: Array, transform: Array) -> Array:
    time, x, y, yaw, z = track.T
    east, north, up, _ = transform @ np.array([x, y, np.nan_to_num(z), np.ones(len(z))])
    yaw = yaw + np.arctan2(transform[1, 0], transform[0, 0])
    return np.column_stack([time, east, north, yaw, up + 0 * z])


def odometry_in(sheet: Sheet, times: Array, reach: float) -> Array:
    has_pose = "x" in sheet and "y" in sheet
    has_twist = "v" in sheet and "omega" in sheet
    if not (has_pose or has_twist):
        raise InputError(
            f"{sheet.source}: needs the columns v and omega, or x and y, and has "
            f"{some_of([*map(shown, sheet.table.header)])}; name them with --column KEY=HEADER"
        )
    track = np.column_stack([times, np.full((len(times), 4), np.nan)])
    if has_pose:
        x, y, z = _places(sheet, "odometry", reach)
        yaws = _yaws(sheet, times)
        if np.isnan(yaws).all():
            sheet.notes.append("with no column of yaw, the robot is taken never to turn")
            yaws = 0 * times
        track = np.column_stack([times, x + 0 * yaws, y, yaws, np.nan_to_num(z)])
    if not has_twist:
        return _counted(sheet, track)
    order = np.argsort(times, kind="stable")[: np.isfinite(times).sum()]
    forward, left, climb, rates = (
        _filled(sheet, key, times[order], _twist(sheet, key)[order])
        for key in ("v", "vy", "vz", "omega")
    )
    _refuse_degrees(sheet, "omega", rates)
    reckoning, rows, summed = DeadReckoning(), [], 0
    twists = zip((forward + 1j * left).tolist(), rates.tolist(), climb.tolist(), strict=True)
    for (time, east, north, yaw, up), twist in zip(track[order].tolist(), twists, strict=True):
        pose = reckoning.add(Reading(time, complex(east, north), yaw, up), Twist(*twist))
        rows.append((time, pose.position.real, pose.position.imag, pose.yaw, pose.z))
        summed += reckoning.is_integrating
    if has_pose and summed:
        sheet.notes.append(f"the pose stands still in {counted(summed, 'row')}, so v is integrated")
    return np.reshape(rows, (-1, 5))


def _counted(sheet: Sheet, track: Array) -> Array:
    if not (whole := np.isfinite(track[:, :3]).all(axis=1)).any():
        raise InputError(f"{sheet.source}: has no row with a time and a position")
    if not whole.all():
        sheet.notes.append(f"left out {counted(int(np.sum(~whole)), 'row')} with a gap")
    return track


def _places(sheet: Sheet, kind: str, reach: float) -> list[Array]:
    """A bare --unit may be meant for the ranges alone, so it counts where metres cannot be."""
    x, y, z = (sheet.metres(axis, kind, "m") for axis in "xyz")
    general, known = sheet.choices.units.get(""), np.isfinite(x + y)
    if general and not sheet.unit("x", kind) and known.any():
        extent = np.hypot(np.ptp(x[known]), np.ptp(y[known]))
        if extent > reach * LENGTHS[general] ** 0.5 / 3 and general != "m":
            return [sheet.metres(axis, kind, general) for axis in "xyz"]
        sheet.notes += ["positions are taken to be in metres"] * (general != "m")
    return [x, y, z]


def _yaws(sheet: Sheet, times: Array) -> Array:
    if "yaw" not in sheet and "qz" in sheet and "qw" in sheet:
        x, y, z, w = (sheet.numbers(key) if key in sheet else 0 * times for key in _QUATERNION)
        return np.arctan2(2 * (w * z + x * y), w * w + x * x - y * y - z * z)
    yaws = sheet.quantity("yaw", sheet.unit("yaw", "yaw") or "rad", ANGLES)
    if np.nanmax(np.abs(yaws), initial=0) > 7:
        known = np.isfinite(yaws + times)
        # At the mean pace, since stamps come in bursts. A lone leap is a wrap or a restart.
        steps = np.diff(yaws[known][np.argsort(times[known])])
        pace = max(np.ptp(times[known]), 1e-9) / len(steps) if len(steps) else 1.0
        is_lone = np.abs(steps) > 20 * np.maximum(
            np.abs(np.roll(steps, 1)), np.abs(np.roll(steps, -1))
        )
        _refuse_degrees(sheet, "yaw", steps[~is_lone] / pace)
    return yaws


def _twist(sheet: Sheet, key: str) -> Array:
    if key == "omega":
        unit = sheet.unit(key, key) or sheet.unit("", "yaw") or "rad"
        return sheet.quantity(key, unit, RATES | ANGLES)
    return sheet.quantity(key, sheet.unit(key, "v") or "m/s", SPEEDS)


def _refuse_degrees(sheet: Sheet, key: str, rates: Array) -> None:
    rates = np.abs(rates[np.isfinite(rates)])
    # By the angle turned, since a robot in an aisle seldom turns.
    is_fast = rates[rates > _FASTEST_TURN].sum() > rates.sum() / 2
    is_stated = sheet.unit(key, key) or sheet.unit("", "yaw")
    if is_fast and not is_stated:
        raise InputError(
            f"{sheet.source}: column {shown(sheet.header(key))}: turns too fast to be in radians; "
            "give --unit deg, or --unit rad"
        )


def _filled(sheet: Sheet, key: str, times: Array, values: Array) -> Array:
    if key not in sheet:
        return 0 * times
    if not (known := np.isfinite(values)).any():
        raise InputError(f"{sheet.source}: column {key}: holds no number")
    if not known.all():
        sheet.notes.append(f"column {key}: filling {(~known).sum()} gaps from the rows around them")
    return np.where(known, values, np.interp(times, times[known], values[known]))
