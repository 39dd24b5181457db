"""The windows of TrackingGPEBO, which are written in C so that they export as they are."""
from ..law.core cimport Target
from ..sampling.sensor cimport Sensor
from .regression cimport Regression

cdef extern from "pipeline.h" nogil:
    enum:
        LOAD "PBC_LOAD"
        LINE "PBC_LINE"

    ctypedef struct Unknowns "unknowns":
        int count
        int which[2]
        double nominal[2]
        double unit[2]
        double per_unit[2]
        double joint_floor, initial_variance, identified_variance, per_chi2, inflation

    ctypedef struct Windows "windows":
        double scale[16]
        double prior[16]
        double window, fewest, floor, early_floor, knee
        Unknowns unknown
        int channel

    ctypedef struct Parameters "pbc_parameters":
        double value[2]
        bint identified, substituted

    ctypedef struct Tracker "pbc_tracker":
        double estimate[16]
        double anchored[2][2]
        Parameters parameters
        double age
        int older, windows_done
        bint discontinuous

    void start_windows(Regression*, Tracker*, const Windows*, const double* z, int n)
    bint track(
        Regression*, Tracker*, const Windows*, const Sensor*, const double* switches,
        const double* y, int n, int size,
    )
    void advance_windows(
        Regression*, Tracker*, const Windows*, const double* step, double h, int n, int size
    )
    void shift_line(Tracker*, double volts)
    double mean_voltage(const Tracker*, const Windows*, const double* step, int n)
    double drawn_at(const Windows*, double v_out)
    double excess_load(const Windows*, const double* parameters)
    void reconsider(
        Regression*, Tracker*, const Windows*, const double* C, const Target*, double load,
        double v_in, int n,
    )
