"""Every model as a plain scalar loop for Numba, with the obvious shortcuts.

These are the peers of the benchmark, and the second opinion of the tests. Each function takes its parameters
in the order that the model declares them, then precipitation, PET, temperature and the step in days.
"""

import math
from contextlib import contextmanager

import numpy as np
from numba import get_num_threads, njit, prange, set_num_threads

compiled = njit(error_model="numpy")


@contextmanager
def one_thread():
    threads = get_num_threads()
    set_num_threads(1)
    try:
        yield
    finally:
        set_num_threads(threads)


@compiled
def route(inflow, h):
    """Skips dry steps, and the tail of ordinates that carry nothing."""
    n = len(h)
    while n > 1 and h[n - 1] < 1e-14:
        n -= 1
    out = np.zeros(len(inflow) + n)
    for t in range(len(inflow)):
        if inflow[t] != 0:
            coming, x = out[t : t + n], inflow[t]
            for j in range(n):
                coming[j] += h[j] * x
    return out[: len(inflow)]


@compiled
def shares(arrived):
    h = arrived.copy()
    h[1:] -= arrived[:-1]
    return h / arrived[-1]


@compiled
def gamma_uh(shape, scale, count):
    arrived = np.ones(count)
    for j in range(count):
        x = (j + 1) / scale
        if x > 45 + 4 * shape:
            break
        term = total = 1 / shape
        k = shape
        while term > 1e-17 * total:
            k += 1
            term *= x / k
            total += term
        arrived[j] = total * math.exp(shape * math.log(x) - x - math.lgamma(shape))
    return shares(arrived)


@compiled
def s_curve(r, exponent):
    return 0.5 * r**exponent if r <= 1 else 1 - 0.5 * (2 - r) ** exponent if r < 2 else 1.0


@njit(inline="always")
def tanks(stores, excess, alpha, fs, fq):
    """One step of a slow tank beside three quick ones: their contents, and the flow."""
    slow, a = stores[0] + (1 - alpha) * excess, stores[1] + alpha * excess
    b = stores[2] + fq * a
    c = stores[3] + fq * b
    return ((1 - fs) * slow, (1 - fq) * a, (1 - fq) * b, (1 - fq) * c), fs * slow + fq * c


@compiled
def hymod(x, rain, pet, temp, dt):
    cmax, b, alpha, ks, kq = x
    smax, fs, fq = cmax / (1 + b), 1 - (1 - ks) ** dt, 1 - (1 - kq) ** dt
    flow, soil, stores = np.empty(len(rain)), 0.0, (0.0, 0.0, 0.0, 0.0)
    per_smax, per_cmax, root = 1 / smax, 1 / cmax, 1 / (1 + b)
    for t in range(len(rain)):
        excess = 0.0
        if rain[t] > 0:
            filled = smax * (1 - max(max(1 - soil * per_smax, 0) ** root - rain[t] * per_cmax, 0) ** (1 + b))
            excess, soil = max(rain[t] - (filled - soil), 0), filled
        soil -= min(pet[t] * soil * per_smax, soil)
        stores, flow[t] = tanks(stores, excess, alpha, fs, fq)
    return flow


@compiled
def hymod_smooth(x, rain, pet, temp, dt):
    top, beta, alpha, kf, ks = x
    excess, su, m = np.zeros(len(rain)), 0.0, 0.01
    for t in range(len(rain)):
        p, e = rain[t], pet[t] * (1 + m)
        if p == 0:
            b = top * m + e - su
            root = math.sqrt(b * b + 4 * top * m * su)
            su = top * (2 * m * su / (root + b) if b > 0 else (root - b) / (2 * top))
            continue
        low, high, f = 0.0, 1.0, min(su / top, 1 - 1e-9)
        for _ in range(200):
            taken = p * (1 - f) ** beta
            g = top * f - su - taken + e * f / (f + m)
            low, high = (low, f) if g > 0 else (f, high)
            new = f - g / (top + beta * taken / (1 - f) + e * m / (f + m) ** 2)
            if abs(new - f) < 1e-7 * min(f + m, 1 - f) or high - low < 1e-15:
                f = min(new, 1.0)
                break
            f = new if low < new < high else (low + high) / 2
        excess[t], su = max(p - e * f / (f + m) - (top * f - su), 0), top * f
    flow, stores, fs, fq = np.empty(len(rain)), (0.0, 0.0, 0.0, 0.0), ks * dt / (1 + ks * dt), kf * dt / (1 + kf * dt)
    for t in range(len(rain)):
        stores, flow[t] = tanks(stores, excess[t], alpha, fs, fq)
    return flow


@compiled
def nonlinear_reservoir(x, rain, pet, temp, dt):
    k, ce, alpha, m = x
    flow, s = np.zeros(len(rain)), 0.0
    for t in range(len(rain)):
        water, demand = s + rain[t], ce * pet[t]
        low, high, s = 0.0, water, max(water - demand, water / (1 + demand / m))
        for _ in range(200):
            unmet, rate = demand * math.exp(-s / m), k * dt * s ** (alpha - 1)
            g = s - water + demand - unmet + rate * s
            low, high = (low, s) if g > 0 else (s, high)
            step = g / (1 + unmet / m + alpha * rate)
            if abs(step) <= 1e-7 * s + 1e-14:
                s = max(s - step, 0.0)
                break
            s = s - step if low <= s - step <= high else (low + high) / 2
        flow[t] = k * dt * s**alpha
    return flow


@compiled
def two_reservoirs(x, rain, pet, temp, dt):
    f1, f2, flow, upper, lower = (1 - math.exp(-x[0] * dt), 1 - math.exp(-x[1] * dt), np.empty(len(rain)), 0.0, 0.0)
    for t in range(len(rain)):
        leak = min(x[2] * dt, upper + rain[t])
        upper, lower = upper + rain[t] - leak, lower + leak
        flow[t] = f1 * upper + f2 * lower
        upper, lower = (1 - f1) * upper, (1 - f2) * lower
    return flow


@compiled
def nash_cascade(x, rain, pet, temp, dt):
    return route(x[2] * rain, gamma_uh(x[0], x[1], 768))


@compiled
def armax(x, rain, pet, temp, dt):
    a, b1, b2, b3 = x
    flow, z, y = np.empty(len(rain)), np.concatenate((np.zeros(6), rain)), 0.0
    for t in range(len(rain)):
        flow[t] = y = b1 * z[t + 2] + b2 * z[t + 1] + b3 * z[t] - a * y
    return flow


@compiled
def gr_runoff(x1, rain, pet, scale):
    runoff, s = np.empty(len(rain)), 0.3 * x1
    for t in range(len(rain)):
        net, f = rain[t] - pet[t], s / x1
        h = math.tanh(min(abs(net) / x1, 13))
        change = x1 * (1 - f * f) * h / (1 + f * h) if net > 0 else -s * (2 - f) * h / (1 + (1 - f) * h)
        s = max(s + change, 0)
        percolation = s * (1 - 1 / math.sqrt(math.sqrt(1 + (s / (scale * x1)) ** 4)))
        s -= percolation
        runoff[t] = percolation + (net - change if net > 0 else 0)
    return runoff


@compiled
def gr_hydrographs(x4, exponent):
    r = np.arange(1, math.ceil(2 * x4) + 1) / x4
    return shares(np.minimum(r, 1) ** exponent), shares(np.array([s_curve(v, exponent) for v in r]))


@compiled
def gr_outflow(level, x3):
    return level * (1 - 1 / math.sqrt(math.sqrt(1 + (level / x3) ** 4)))


@compiled
def gr4(x, rain, pet, temp, dt):
    x1, x2, x3, x4 = x
    scale, exponent = (9 / 4, 5 / 2) if dt == 1 else (21 / 4, 5 / 4)
    runoff, (uh1, uh2) = gr_runoff(x1, rain, pet, scale), gr_hydrographs(x4, exponent)
    q9, q1 = route(0.9 * runoff, uh1), route(0.1 * runoff, uh2)
    flow, level = np.empty(len(rain)), 0.5 * x3
    for t in range(len(rain)):
        exchange = x2 * (level / x3) ** 3 * math.sqrt(level / x3)
        level = max(level + q9[t] + exchange, 0)
        out = gr_outflow(level, x3)
        flow[t], level = out + max(q1[t] + exchange, 0), level - out
    return flow


@compiled
def gr5j(x, rain, pet, temp, dt):
    x1, x2, x3, x4, x5 = x
    routed = route(gr_runoff(x1, rain, pet, 9 / 4), gr_hydrographs(x4, 5 / 2)[1])
    flow, level = np.empty(len(rain)), 0.5 * x3
    for t in range(len(rain)):
        exchange = x2 * (level / x3 - x5)
        level = max(level + 0.9 * routed[t] + exchange, 0)
        out = gr_outflow(level, x3)
        flow[t], level = out + max(0.1 * routed[t] + exchange, 0), level - out
    return flow


@compiled
def gr6j(x, rain, pet, temp, dt):
    x1, x2, x3, x4, x5, x6 = x
    runoff, (uh1, uh2) = gr_runoff(x1, rain, pet, 9 / 4), gr_hydrographs(x4, 5 / 2)
    q9, q1 = route(0.9 * runoff, uh1), route(0.1 * runoff, uh2)
    flow, level, deep = np.empty(len(rain)), 0.5 * x3, 0.0
    for t in range(len(rain)):
        exchange = x2 * (level / x3 - x5)
        level = max(level + 0.6 * q9[t] + exchange, 0)
        deep += 0.4 * q9[t] + exchange
        out, recession = gr_outflow(level, x3), x6 * np.logaddexp(0.0, deep / x6)
        flow[t], level, deep = out + recession + max(q1[t] + exchange, 0), level - out, deep - recession
    return flow


@compiled
def hbv(x, rain, pet, temp, dt):
    tt, cfmax, sfcf, cfr, cwh, fc, lp, beta, perc, uzl, k0, k1, k2, maxbas = x
    f0, f1, f2 = 1 - (1 - k0) ** dt, 1 - (1 - k1) ** dt, 1 - (1 - k2) ** dt
    runoff, snow, liquid, soil, upper, lower = np.empty(len(rain)), 0.0, 0.0, fc / 2, 0.0, 0.0
    for t in range(len(rain)):
        if temp[t] < tt:
            frozen = min(cfr * cfmax * dt * (tt - temp[t]), liquid)
            snow, liquid = snow + sfcf * rain[t] + frozen, liquid - frozen
        else:
            melt = min(cfmax * dt * (temp[t] - tt), snow)
            snow, liquid = snow - melt, liquid + melt + rain[t]
        released = max(liquid - cwh * snow, 0)
        liquid -= released
        recharge = released * (soil / fc) ** beta if released > 0 else 0.0
        water = soil + released - recharge - min(pet[t] * min(soil / (lp * fc), 1), soil)
        soil = min(water, fc)
        upper += recharge + water - soil
        down = min(perc * dt, upper)
        upper, lower = upper - down, lower + down
        quick = f0 * max(upper - uzl, 0) + f1 * upper
        runoff[t], upper, lower = quick + f2 * lower, upper - quick, (1 - f2) * lower
    ends = 2 * np.arange(1, math.ceil(maxbas / dt) + 1) * dt / maxbas
    return route(runoff, shares(np.array([s_curve(v, 2.0) for v in ends])))


@compiled
def parabolic_uh(c, d, length, dt):
    arrived = np.empty(math.ceil(10 / dt - 1e-9))
    for j in range(len(arrived)):
        t = 86400 * dt * (j + 1)
        spread = math.sqrt(2 * d * t)
        z0, z1, z2 = c * t / spread, (c * t - length) / spread, (c * t + length) / spread
        tail0, tail1 = math.erfc(z0 / math.sqrt(2)) / 2, math.erfc(z1 / math.sqrt(2)) / 2
        peak0 = math.exp(-z0 * z0 / 2) / math.sqrt(2 * math.pi)
        peak1 = math.exp(-z1 * z1 / 2) / math.sqrt(2 * math.pi)
        if z2 < 25:
            mirror = math.exp(c * length / d) * math.erfc(z2 / math.sqrt(2)) / 2
        else:
            mirror = peak1 / z2 * (1 - z2**-2.0 + 3 * z2**-4.0 - 15 * z2**-6.0)
        late = spread * (peak0 - z0 * tail0 - peak1 + z1 * tail1) + d / c * (mirror + tail1 - 2 * tail0)
        arrived[j] = 1 + late / length
    return shares(arrived)


@compiled
def adm(x, rain, pet, temp, dt):
    wm, b, d1, d2, p1, p2, kb, c_hill, d_hill, c_chan, d_chan = x
    runoff, base, upper, lower, fb = (np.empty(len(rain)), np.empty(len(rain)), wm / 2, 0.0, 1 - math.exp(-dt / kb))
    for t in range(len(rain)):
        net, f, surface = rain[t] - pet[t], upper / wm, 0.0
        if net > 0:
            y = max(max(1 - f, 0) ** (1 / (1 + b)) - net / ((1 + b) * wm), 0)
            surface = max(net - (wm - upper) + wm * y ** (1 + b), 0)
        water = upper + net - surface if net > 0 else upper - min(-net * f, upper)
        side, down = d1 * dt * f**d2, p1 * dt * f**p2
        if side + down > water:
            side, down = side * water / (side + down), down * water / (side + down)
        upper, lower = max(water - side - down, 0), lower + down
        runoff[t], base[t], lower = surface + side, fb * lower, (1 - fb) * lower
    hillslope = route(runoff, parabolic_uh(c_hill, d_hill, 1000.0, dt))
    return route(hillslope + base, parabolic_uh(c_chan, d_chan, 50000.0, dt))


@compiled
def sacsma(x, rain, pet, temp, dt):
    (utm, ufm, uzk, pctim, adimp, riva, zperc, rexp, ltm, lsm, lpm, lzsk, lzpk, pfree, rserv, side, shape, scale) = x
    ut, uf, lt, ls, lp, ad = utm / 2, ufm / 2, ltm / 2, lsm / 2, lpm / 2, (utm + ltm) / 2
    ap, tmax, lmax, reserve = 1 - pctim - adimp, utm + ltm, ltm + lsm + lpm, rserv * (lsm + lpm)
    inflow, last_n, fu, fs, fp = np.empty(len(rain)), 0, 0.0, 0.0, 0.0
    for t in range(len(rain)):
        e = pet[t]
        e1 = min(e * ut / utm, ut)
        e2 = min(uf, e - e1) if e * ut / utm > ut else 0.0
        ut, uf = ut - e1, uf - e2
        if ut / utm < uf / ufm:
            ut, uf = (ut + uf) / (utm + ufm) * utm, (ut + uf) / (utm + ufm) * ufm
        e3 = min((e - e1 - e2) * lt / tmax, lt)
        lt -= e3
        drawn = ltm * max((lt + ls + lp - reserve) / (lmax - reserve) - lt / ltm, 0)
        lt, ls, lp = lt + drawn, ls - min(drawn, ls), lp - (drawn - min(drawn, ls))
        ad -= min(e1 + (e - e1) * (ad - e1 - ut) / tmax, ad)
        excess = max(rain[t] + ut - utm, 0)
        ut, ad = min(ut + rain[t], utm), ad + rain[t] - excess
        n = int(1 + 0.2 * (uf + excess))
        if n != last_n:
            last_n, fu, fs, fp = (n, 1 - (1 - uzk) ** (dt / n), 1 - (1 - lzsk) ** (dt / n), 1 - (1 - lzpk) ** (dt / n))
        p, q = excess / n, pctim * rain[t]
        for _ in range(n):
            ratio, ra = max((ad - ut) / ltm, 0) ** 2, 0.0
            bp, bs = lp if lp * (1 - fp) <= 1e-4 else fp * lp, ls if ls * (1 - fs) <= 1e-4 else fs * ls
            lp, ls, q = lp - bp, ls - bs, q + ap * (bp + bs) / (1 + side)
            if p + uf > 0.01:
                room = lmax - (lt + ls + lp)
                perc = min((fp * lpm + fs * lsm) * uf / ufm * (1 + zperc * max(room / lmax, 0) ** rexp), uf, room)
                uf, q = (uf - perc) * (1 - fu), q + ap * fu * (uf - perc)
                held = min((1 - pfree) * perc, ltm - lt)
                gp, gs = 1 - lp / lpm, 1 - ls / lsm
                share = min(2 * lpm / (lpm + lsm) * gp / (gp + gs), 1) if gp + gs != 0 else 0.0
                ts = min((1 - share) * (perc - held), lsm - ls)
                ls, lp = ls + ts, lp + perc - held - ts
                lt, lp = lt + held + max(lp - lpm, 0), min(lp, lpm)
                spill = max(uf + p - ufm, 0) if p > 0 else 0.0
                uf, ra = uf - spill, spill * (1 - ratio)
                q += ap * spill + adimp * ra
            uf, ad = uf + p, ad + p - p * ratio - ra
            q, ad = q + adimp * (p * ratio + max(ad - tmax, 0)), min(ad, tmax)
        inflow[t], ad = q - min(riva * (e - e1 - e2 - e3), q), max(ad, ut)
    return route(inflow, gamma_uh(shape, scale / dt, math.ceil(30 / dt - 1e-9)))


BANDS = [(1900.0 + 250 * i, 4.0 + i, False) for i in range(5)] + [(2500.0 + 200 * i, 3.0, True) for i in range(5)]
_BANDS = np.array(BANDS)
Z_REF = 2600.0


@compiled
def gsm_socont(x, rain, pet, temp, dt):
    a_ice, a_snow, k_ice, k_snow, capacity, lk, beta, t_crit = x
    flow, on_ice, ice = np.zeros(len(rain)), np.zeros(len(rain)), np.zeros(len(rain))
    kappa = 24 * dt * math.exp(lk)
    for i in range(len(_BANDS)):
        w, shift = _BANDS[i, 1] / _BANDS[:, 1].sum(), -0.65 * (_BANDS[i, 0] - Z_REF) / 100
        c, snow, slow, h = 86.4 * dt * beta * math.sqrt(0.4) * 0.002 ** (5 / 3) / _BANDS[i, 1], 0.0, 0.0, 0.0
        for t in range(len(rain)):
            air = temp[t] + shift
            snow, liquid = (snow + rain[t], 0.0) if air <= t_crit else (snow, rain[t])
            melt = min(snow, a_snow * dt * max(air, 0))
            snow, liquid = snow - melt, liquid + melt
            if _BANDS[i, 2]:
                on_ice[t] += w * liquid
                ice[t] += w * a_ice * dt * max(air, 0) if snow <= 1e-8 else 0.0
                continue
            soaked = liquid * (1 - (slow / capacity) ** 2)
            v, y = slow + soaked, h + liquid - soaked
            if v >= (1 + kappa) * capacity + pet[t]:
                slow, lost = capacity, pet[t]
            else:
                g = pet[t] / math.sqrt(capacity)
                r = 2 * v / (g + math.sqrt(g * g + 4 * (1 + kappa) * v)) if v > 0 else 0.0
                slow, lost = r * r, g * r
            h = min(y, (y / c) ** 0.6) if y > 0 else 0.0
            while h > 0:
                rate = c * h ** (2 / 3)
                step = (h + rate * h - y) / (1 + 5 / 3 * rate)
                h -= step
                if step <= 1e-6 * h:
                    break
            flow[t] += w * (v - lost - slow + y - h)
    ds, di, q_snow, q_ice = math.exp(-dt / k_snow), math.exp(-dt / k_ice), 0.0, 0.0
    for t in range(len(rain)):
        q_snow, q_ice = ds * q_snow + (1 - ds) * on_ice[t], di * q_ice + (1 - di) * ice[t]
        flow[t] += q_snow + q_ice
    return flow


@compiled
def bucket(x, rain, pet, temp, dt):
    """The model of examples/own_model.py."""
    capacity, exponent, k = x
    flow, soil, tank, fraction = np.empty(len(rain)), capacity / 2, 0.0, 1 - math.exp(-k * dt)
    for t in range(len(rain)):
        runoff = rain[t] * (soil / capacity) ** exponent if rain[t] > 0 else 0.0
        water = soil + rain[t] - runoff
        water -= min(pet[t] * soil / capacity, water)
        soil = min(water, capacity)
        tank += runoff + water - soil
        flow[t], tank = fraction * tank, (1 - fraction) * tank
    return flow


gr4j = gr4h = gr4


@njit(parallel=True, error_model="numpy")
def ensemble_nse(model, sets, rain, pet, temp, dt, obs, skip):
    spread = np.sum((obs[skip:] - obs[skip:].mean()) ** 2)
    scores = np.empty(len(sets))
    for i in prange(len(sets)):
        flow, total = model(sets[i], rain, pet, temp, dt), 0.0
        for t in range(skip, len(obs)):
            total += (flow[t] - obs[t]) ** 2
        scores[i] = 1 - total / spread
    return scores
