# An observer and a controller in one step.
from .control cimport Law
from .linalg cimport MAX_DUTIES, MAX_STATES
from .observer cimport Core


cdef struct Loop:
    double estimate[MAX_STATES]  # at the last sample
    double duty[MAX_DUTIES]  # the last one computed
    int channel  # which measurement is v_out, for the classical PI


cdef void regulate(Loop* loop, Law* law, Core* o, const double* y) noexcept nogil:
    update(o, y)
    estimate(o, loop.estimate)
    control(law, loop.estimate, y[loop.channel], loop.duty)
    predict(o, loop.duty, o.period.dt)


@cython.auto_pickle(False)
cdef class Regulator:
    """The compiled part of a regulator."""

    cdef Loop loop
    cdef readonly Controller _controller
    cdef readonly Observer _observer

    cdef inline int check(self) except -1:
        if self._observer is None:
            refuse(EMPTY)
        return self._observer.check()

    def _configure(self, Controller controller not None, Observer observer not None, int channel):
        if self._observer is not None:
            raise RuntimeError("a regulator is initialised once; call reset() or make another")
        controller.check()
        observer.check()
        if not 0 <= channel < observer.core.sensor.p:
            raise ValueError(f"the observer has no measurement {channel}")
        self._controller, self._observer = controller, observer
        self.loop.channel = channel
        self._restart()

    def _restart(self):
        self.check()
        estimate(self._observer.core, self.loop.estimate)
        self.loop.duty = self._controller.law.target.duty

    def step(self, y):
        """step(y)
        Take this period's sample and compute the duty.

        Parameters
        ----------
        y : float or array_like
            One value for each measurement of the observer, in V or A. NaN is a missing sample.

        Returns
        -------
        float or numpy.ndarray
            The duty to apply, within the controller's limits.
        """
        self.check()
        read_samples("y", y, self._observer.y, self._observer.core.sensor.p)
        regulate(&self.loop, self._controller.law, self._observer.core, self._observer.y)
        return new_duty(self.loop.duty, self._controller.law.m)

    @property
    def _loop(self):
        return self.loop

    @_loop.setter
    def _loop(self, dict loop not None):
        self.loop.estimate, self.loop.duty = loop["estimate"], loop["duty"]
