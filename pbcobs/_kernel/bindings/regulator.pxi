# The base class of `Regulator`.


@cython.auto_pickle(False)
cdef class Regulator:
    """The compiled part of a regulator."""

    cdef Loop* loop
    cdef list blocks
    cdef dict views
    cdef object wired  # which keeps the stages alive
    cdef Wiring wiring
    cdef double light  # for how long the estimated load has been too light to conduct, s
    cdef readonly Controller _controller
    cdef readonly Observer _observer

    def __cinit__(self):
        self.blocks = []
        self.loop = <Loop*>reserve(self.blocks, sizeof(Loop))

    cdef inline int check(self) except -1:
        if self._observer is None:
            refuse(EMPTY)
        cdef const Part* guard = &self._controller.law.guard
        if guard.kind and guard.measurements != self._observer.core.sensor.p:
            raise ValueError("the controller is now protected for another observer's measurements")
        return self._observer.check()

    def _configure(self, Controller controller not None, Observer observer not None, wiring):
        if self._observer is not None:
            raise RuntimeError("a regulator is initialised once; call reset() or make another")
        controller.check()
        observer.check()
        if not 0 <= wiring.channel < observer.core.sensor.p:
            raise ValueError("the observer has no such measurement")
        cdef const Part* law = &controller.law.own
        cdef const Part* own = &observer.core.own
        cdef bint alike = (law.n, law.m) == (own.n, own.m)
        if (law.kind == DESIGNED_LAW) != (own.kind == DESIGNED_OBSERVER) or (
            law.kind == DESIGNED_LAW and not (alike and law.measurements == own.measurements)
        ):
            raise ValueError("a designed controller and a designed observer only work together")
        if law.kind == LEARNING_LAW and not (
            own.kind == LEARNER and alike and law.measurements <= own.measurements
        ):
            raise ValueError("a learning controller needs an AdaptiveGPEBO of its own converter")
        self._controller, self._observer, self.wired = controller, observer, wiring
        self.wiring.stages = stages_of(wiring.observer, wiring.law)
        self.wiring.reported = wiring.observer is not None and wiring.observer.reports
        self.wiring.channel, self.wiring.delay = wiring.channel, wiring.delay
        places = [records.PLACES[name] for name in wiring.unknown]
        self.wiring.follows = LOAD in places, LINE in places
        self._restart()

    def _restart(self):
        self.check()
        estimate(self._observer.core, self.loop.estimate)
        first_duties(self.loop.duty, self._controller.law)
        cdef const Part* own = &self._controller.law.own
        if own.kind:
            memcpy(self.loop.duty, report_law(own).duty, own.m * sizeof(double))
        self.loop.started, self.loop.measuring, self.light = False, False, 0

    def step(self, y, v_in=None):
        """step(y, v_in=None)
        Take this period's sample and compute the duty.

        Parameters
        ----------
        y : float or array_like
            One value for each measurement of the observer, in V or A. NaN is a missing sample.
        v_in : float, optional
            The measured input voltage, in V. With None or NaN the last one holds.

        Returns
        -------
        float or numpy.ndarray
            The duty to apply, within the controller's limits.
        """
        self.check()
        cdef Core* core = self._observer.core
        cdef Law* law = self._controller.law
        cdef double line
        self._observer.take(y)
        if v_in is not None:
            read_samples("v_in", v_in, &line, 1)
            if not can_move(law) and law.coupling != NULL and not self.loop.measuring:
                self._follow_input()
            self.check()
            take_line(self.loop, core, line)
        regulate(self.loop, &self.wiring, law, core, self._observer.y)
        if self.wiring.follows[LOAD] and law.n > 0:
            self.watch_conduction(law, core)
        return new_duty(self.loop.duty, core.period.m)

    cdef inline int watch_conduction(self, Law* law, const Core* core) except -1:
        """Report a load that stays too light for longer than an estimate can be mistaken."""
        if law.target.conductance >= law.target.lightest:
            self.light = 0
            return 0
        self.light += core.period.dt
        if self.light > 3 * core.tuning.windows.window:
            law.target.lightest = 0
            self._report_light_load(law.target.conductance)
        return 0

    @property
    def _estimate(self):
        self.check()
        return new_vector(self.loop.estimate, self._observer.core.period.n)

    @property
    def _duty(self):
        self.check()
        return new_duty(self.loop.duty, self._observer.core.period.m)

    @property
    def _aimed_at(self):
        """The output of the target, and whether that is the reference."""
        self.check()
        cdef const Law* law = self._controller.law
        return report_law(&law.own).ramp if law.own.kind else law.target.output, is_reachable(law)
