"""A loop gain and its margins, measured on the reference plant."""

import math

import numpy as np

from reference import circuits

POWERS = np.arange(8)


def switched_series(b, values, pwm):
    """Return a period of the reference plant, from (z, 1) to (z, v_out), in powers of u - 0.5."""
    plant = circuits.Plant(b.kind, values, pwm=pwm)

    def period(z, u):
        plant.z = z
        plant.step(u, b.dt)
        return np.r_[plant.z, plant.v_out]

    duties, n = np.linspace(0.01, 0.99, 12), plant.n
    origins = np.array([period(np.zeros(n), u) for u in duties])
    columns = [np.array([period(z, u) for u in duties]) - origins for z in np.eye(n)]
    table = np.stack([*columns, origins], axis=-1).reshape(len(duties), -1)
    return np.linalg.lstsq((duties[:, None] - 0.5) ** POWERS, table, rcond=None)[0]


def switched_map(b, values, pwm):
    """Return that period as a function of the state and the duty."""
    series = switched_series(b, values, pwm)
    return lambda z, u: ((u - 0.5) ** POWERS @ series).reshape(len(z) + 1, -1) @ np.append(z, 1)


def injected_loop_gain(b, regulator, plant, v_in, pwm="center", periods=1):
    """Add small sines to the duty, as a network analyser does; return hertz and the loop gain."""
    count = 2 ** math.ceil(math.log2(150 * b.radian / b.dt / periods))
    bins = np.unique(np.rint(np.geomspace(1, count // 2 - 1, 400)).astype(int))
    spectrum = np.zeros(count // 2 + 1, complex)
    spectrum[bins] = np.exp(2j * np.pi * np.random.default_rng(0).random(len(bins)))
    sines = np.fft.irfft(spectrum)
    sines *= 1e-5 / sines.std()
    period, duty, commands = switched_map(b, plant.parameters, pwm), regulator.duty, []
    x = np.r_[plant.equilibrium(b.reference).state, b.reference]
    for injected in np.tile(sines, 4):
        following = regulator.step(x[-1], v_in)
        commands.append(duty if regulator.delay else following)
        for _ in range(periods):
            x = period(x[:-1], commands[-1] + injected)
        duty = following
    returned, sent = (np.fft.rfft(u)[bins] for u in (commands[-count:], commands[-count:] + sines))
    return bins / (count * b.dt * periods), -returned / sent


def margins_of(hertz, L):
    fine = np.geomspace(hertz[0], hertz[-1], 100_000)
    size, angle = (np.interp(fine, hertz, x) for x in (np.log(abs(L)), np.unwrap(np.angle(L))))
    L = np.exp(size + 1j * angle)
    unity = np.flatnonzero(np.diff(size > 0))
    opposed = np.flatnonzero(np.diff(L.imag > 0) & (L.real[1:] < 0))
    phase = 180 - np.abs(np.angle(L[unity], deg=True)).max()
    opposed = np.r_[opposed, -1] if L[-1].real < 0 else opposed  # at half the sampling rate
    gain = np.abs(20 * np.log10(abs(L[opposed]))).min()
    return fine[unity[-1]], phase, gain, 1 / np.abs(1 + L).min()
