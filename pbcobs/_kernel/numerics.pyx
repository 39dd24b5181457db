"""The kernel's arithmetic. Its C is compiled for each instruction set, as `baseline` and `avx2`."""
from libc.math cimport NAN, fabs, isnan
from libc.string cimport memcpy, memset

from .algebra.linalg cimport MAX_DUTIES, MAX_STATES, add, copy, fill, interpolate, is_size, padded
from .lanes cimport linalg as wide_linalg, plant as wide_plant, regulator as wide_regulator
from .lanes.linalg cimport WIDTH, lane_of, put, real as several, take
from .lanes.maps cimport row_width
from .law.core cimport (
    Law, aim_at, can_move, classical_pi, explaining_load, is_reachable, own_load, passivity_based,
    reference_of, retarget, set_references,
)
from .loops.state cimport Drive, Figures, Loop, Record, Rig, Stages, Sweep, Wiring, take_line
from .observer.batch cimport ROWS, Batch, Rows, batch_length, close_batch, keep_rows, take_rows
from .observer.concurrent cimport Stack
from .observer.core cimport (
    ADAPTIVE, CONCURRENT, DESIGNED, DREM, TIDY, TRACKING, Core, Memory, estimated_sources,
    estimate_sized, estimated_load, estimates_line, load_conductance, measure_line, note_learning,
    predict_adaptive, predict_sized, predict_tracking, prepare_tracking, publish, unknown_count,
    update_adaptive, update_sized, update_tracking,
)
from .observer.regression cimport Factors, Regression, adjugate_times, determinant, factor
from .observer.windows cimport LINE, LOAD, Parameters, Tracker, reconsider, start_windows
from .parts.declarations cimport (
    DESIGNED_LAW, LEARNING_LAW, LearnerReport, Part, SupervisedStep, SupervisorReport,
    adaptive_mend, adaptive_start, designed_predict, designed_regulate, designed_reset_law,
    designed_reset_observer, designed_update, estimate_of, mend_part, passivity_regulate,
    passivity_reset, passivity_tables, report_law, report_learner, report_supervisor,
    supervisor_begin, supervisor_end, supervisor_limit, supervisor_reset, supervisor_start,
)
from .plant.core cimport Plant, advance_usual, injected, is_usual, mean_output, shorten_duties
from .plant.scores cimport Scores, estimation_error, in_tail, note_step, score_output, score_states
from .plant.sensing cimport DRAWN, broken_reading, measured_input, quantised, sample_errors
from .sampling.commutation cimport Walk, walk_period
from .sampling.conduction cimport (
    Sources, is_far_from_blocking, look_out, outlook_width, runs_backwards, surely_conducts,
)
from .sampling.exponential cimport Flow, exact_map, flow_of
from .sampling.gates_off cimport walk_gates_off
from .sampling.modes cimport constrain, expand, order_of, reach_of
from .sampling.period cimport (
    AVERAGED, MAX_DEGREE, MAX_MAP, Mode, Period, Valves, close_switches, drive, evaluate,
    in_one_duty, in_several_duties, is_duty, is_polynomial, port_at, spread_at, table_width,
)
from .sampling.sensor cimport (
    LARGEST, MAX_ROW, SENSED_ROWS, Sensor, is_sample, read_sensor, sense_rows, sensor_row,
    sensor_width,
)

include "loops/dispatch.pxi"
include "loops/upkeep.pxi"
include "loops/series.pxi"
include "loops/stages.pxi"
include "loops/pipeline.pxi"
include "loops/plant.pxi"
include "loops/rig.pxi"
include "loops/simulation.pxi"
include "loops/cases.pxi"
