# From the records of records.py to the kernel's structs. Each kind sets only what it uses.


cdef int read_matrix(double* out, matrix, int n) except -1:
    cdef int j
    for j in range(n):
        read_vector("column", np.ascontiguousarray(matrix[:, j]), out + j * padded(n), n)
    return 0


cdef int read_tracking(Tuning* t, record, int n) except -1:
    cdef Unknowns* u = &t.windows.unknown
    t.floor = t.windows.floor = record.floor
    t.windows.window, t.windows.fewest = record.window, record.fewest
    t.windows.early_floor, t.windows.channel = record.early_floor, record.channel
    u.count = min(len(record.unknown), 2)
    for k in range(u.count):
        u.which[k] = records.PLACES[record.unknown[k]]
    t.windows.knee, t.resistor = record.knee, record.resistor
    u.initial_variance, u.identified_variance = record.initial_variance, record.identified_variance
    u.joint_floor, u.per_chi2, u.inflation = record.joint_floor, 1 / record.chi2, record.inflation
    read_vector("nominal", record.nominal, u.nominal, 2)
    read_vector("unit", record.unit, u.unit, 2)
    read_vector("unit", 1 / record.unit, u.per_unit, 2)
    read_vector("prior", record.prior, t.windows.prior, n)
    return read_vector("scale", record.scale, t.windows.scale, n)


cdef int read_tuning(Tuning* t, record, int n) except -1:
    if isinstance(record, records.DremTuning):
        t.kind = DREM
        t.gamma, t.lam, t.mu = record.gamma, record.lam, record.mu
        t.floor, t.faded = record.floor, record.faded
        read_vector("scale", record.scale, t.windows.scale, n)
    elif isinstance(record, records.GradientTuning):
        t.kind = FILTERED_GRADIENT if record.filtered else OUTPUT_GRADIENT
        t.gamma, t.lam, t.faded = record.gamma, record.lam, record.faded
        read_vector("scale", np.ones(n), t.windows.scale, n)
    elif isinstance(record, records.ConcurrentTuning):
        t.kind = CONCURRENT
        t.gamma, t.stack = record.gamma, min(max(record.size, 0), MAX_STACK)
        read_vector("scale", np.ones(n), t.windows.scale, n)
    elif isinstance(record, records.KalmanTuning):
        t.kind = KALMAN
        t.noise.variance, t.noise.density = record.variance, record.density
        read_matrix(t.noise.H0, record.H0, n)
    elif isinstance(record, records.TrackingTuning):
        t.kind = TRACKING
        read_tracking(t, record, n)
    elif isinstance(record, records.EmulatorTuning):
        t.kind = EMULATOR
    elif hasattr(record, "design") and len(record.design.map) == n:
        t.kind = DESIGNED
    elif hasattr(record, "tolerances") and record.compiled.record["sizes"]["n"] == n:
        t.kind = ADAPTIVE
        t.gain = [*record.tolerances].index("v_in") if "v_in" in record.tolerances else -1
        t.windows.unknown.nominal[LOAD], t.windows.window = record.load.nominal, record.radian
        t.windows.knee, t.resistor = record.load.knee, record.load.resistor
    else:
        raise TypeError(f"the kernel has no observer for {record!r}")
    return 0


cdef int read_gains(Gains* g, record, int m) except -1:
    g.dt, (g.low, g.high) = record.dt, record.limits
    kp, ki = record.diagonals
    read_vector("kp", kp, g.kp, m)
    return read_vector("ki", ki, g.ki, m)


cdef int read_target(Target* t, record, int n, int m) except -1:
    t.reference = t.output = record.reference
    t.conductance, t.v_in = record.conductance, record.v_in
    t.x, t.lightest, t.reachable = record.x, record.lightest, True
    read_vector("state", record.state, t.state, n)
    if record.held is not None:
        read_vector("held", record.held, t.held, m)
    return read_vector("duty", record.duty, t.duty, m)


cdef int read_curve(Curve* c, record, int m) except -1:
    c.half, c.sign, c.conductance = record.half, record.sign, record.conductance
    c.degree = len(record.table) - 1
    return read_vector("centre", record.centre, c.centre, m)
