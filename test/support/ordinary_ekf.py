"""The textbook EKF on x, y and heading, which takes every range's error to be new."""

import cmath

import numpy as np

from ros_locpower._estimation.localiser import Estimate
from ros_locpower._site.floor import antenna_height


class OrdinaryEkf:
    """It is told the truth of where the robot starts, and how its odometry is turned."""

    odometry_fault = height_fault = ""

    def __init__(self, site, agent, journey):
        self._site, self._agent, self._odometry = site, agent, None
        self._height = antenna_height(site, agent)
        times, x, y, *_ = journey.odometry.T
        wheels = x + 1j * y
        truth = np.interp(times, journey.truth[:, 0], journey.truth[:, 1:3] @ [1, 1j])
        first = (
            np.abs(truth - truth[0]).argmax()
            if abs(truth - truth[0]).max() < 1.5
            else np.argmax(abs(truth - truth[0]) > 1.5)
        )
        turn = cmath.phase(np.vdot(wheels[:first] - wheels[0], truth[:first] - truth[0]))
        self._state = np.array([truth[0].real, truth[0].imag, turn])
        self._covariance = np.diag([0.1**2, 0.1**2, 0.1**2])

    def hear_odometry(self, time, position, yaw, z=0.0):
        if self._odometry:
            seconds = time - self._odometry[0]
            step = (position - self._odometry[1]) * cmath.rect(1, self._state[2])
            self._state += step.real, step.imag, 0
            jacobian = np.array([[1, 0, -step.imag], [0, 1, step.real], [0, 0, 1]])
            noise = np.diag([self._agent.drift**2, self._agent.drift**2, 0.03**2]) * seconds
            self._covariance = jacobian @ self._covariance @ jacobian.T + noise
        self._odometry = time, position

    def hear_ranges(self, ranges):
        for _, index, metres in ranges:
            anchor = self._site.anchors[index]
            sight = np.array([*self._state[:2], self._height]) - anchor.position
            row = np.array([*sight[:2], 0]) / np.linalg.norm(sight)
            spread = row @ self._covariance @ row + anchor.link.noise**2 + anchor.link.bias**2
            gain = self._covariance @ row / spread
            self._state += gain * (metres - np.linalg.norm(sight))
            self._covariance -= spread * np.outer(gain, gain)

    def estimate(self, now):
        return Estimate(
            now, complex(*self._state[:2]), self._covariance[:2, :2].copy(), height=self._height
        )
