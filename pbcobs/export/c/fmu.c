/* An FMI 2.0 co-simulation interface to pbc.c. Define FMI2_FUNCTION_PREFIX to link it statically. */

#include <math.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "pbc.h"

/* SIZES */

/* The value references, in the order of modelDescription.xml. Each limit is a least and a most. */
enum {
    V_IN = PBC_MEASUREMENTS,
    REFERENCE,
    LIMIT = REFERENCE + REFERENCES,
    DUTY = LIMIT + 2 * LIMITS,
    ENABLE = DUTY + PBC_DUTIES,
    GATES = ENABLE + PBC_PROTECTED,
    POWER_GOOD,
    FAULT,
    STATUS,
    VARIABLES
};

#define GOOD_BAND 0.05 /* of the reference, for power_good without protection */
#define MISSING_READING 7 /* as pbc_fault has it */

/* ---- What the standard fixes. Its Booleans and enumerations are ints. */

enum { FMI_OK, FMI_WARNING, FMI_DISCARD, FMI_ERROR };
enum { CO_SIMULATION = 1 };

typedef struct {
    void (*log)(void *environment, const char *name, int status, const char *category, const char *format, ...);
    void (*unused[3])(void);
    void *environment;
} callbacks;

#if defined(FMI2_FUNCTION_PREFIX)
#define JOINED(a, b) a##b
#define PREFIXED(a, b) JOINED(a, b)
#define FMI(type, name) type PREFIXED(FMI2_FUNCTION_PREFIX, fmi2##name)
#elif defined(_WIN32)
#define FMI(type, name) __declspec(dllexport) type fmi2##name
#elif defined(__GNUC__)
#define FMI(type, name) __attribute__((visibility("default"))) type fmi2##name
#else
#define FMI(type, name) type fmi2##name
#endif

typedef struct {
    pbc_state regulator;
    double value[VARIABLES];
    SAMPLE y[PBC_MEASUREMENTS]; /* the last samples */
    double before[PBC_DUTIES];  /* the duties of the step before the last */
    double time;                /* at which the host's last step ended */
    double due;                 /* the time from then to the next sample, in steps */
    int steps;                  /* counted up to 2 */
    bool running, warned;
} memory;

typedef struct {
    memory now;
    callbacks host;
    char name[];
} instance;

static int tell(const callbacks *host, const char *name, int status, const char *format, ...)
{
    char text[256];
    va_list values;
    va_start(values, format);
    vsnprintf(text, sizeof text, format, values);
    va_end(values);
    if (host && host->log) {
        host->log(host->environment, name, status, status == FMI_WARNING ? "logStatusWarning" : "logStatusError", text);
    }
    return status;
}

#define WARN(c, ...) tell(&(c)->host, (c)->name, FMI_WARNING, __VA_ARGS__)
#define FAIL(c, ...) ((c) ? tell(&(c)->host, (c)->name, FMI_ERROR, __VA_ARGS__) : FMI_ERROR)

/* ---- The regulator */

static void read_duties(double *to, const pbc_state *s)
{
    for (int i = 0; i < PBC_DUTIES; i++) {
#if PBC_DUTIES > 1
        to[i] = (double)pbc_duty(s)[i];
#else
        to[i] = (double)pbc_duty(s);
#endif
    }
}

/* The interrupt, and then a turn of the main loop. */
static void step(memory *m)
{
    for (int i = 0; i < PBC_MEASUREMENTS; i++) {
        m->y[i] = (SAMPLE)m->value[i];
    }
    read_duties(m->before, &m->regulator);
#if PBC_MEASURES_INPUT
    (void)pbc_step(&m->regulator, SAMPLES(m->y), (SAMPLE)m->value[V_IN]);
#else
    (void)pbc_step(&m->regulator, SAMPLES(m->y));
#endif
#if PBC_LEARNS
    (void)pbc_learn(&m->regulator);
#endif
    m->steps += m->steps < 2;
}

/* Set the outputs. While `waiting`, the last step's duties do not apply yet. */
static void publish(memory *m, bool waiting)
{
    const pbc_state *s = &m->regulator;
    double *value = m->value;
    read_duties(value + DUTY, s);
    if (waiting) {
        memcpy(value + DUTY, m->before, sizeof m->before);
    }
    value[STATUS] = pbc_status(s);
#if PBC_PROTECTED
    value[GATES] = pbc_gates(s);
    value[POWER_GOOD] = pbc_power_good(s);
    value[FAULT] = pbc_fault(s);
#else
    const bool lost = pbc_status(s) & PBC_LOST, gates = m->steps > (waiting ? 1 : 0) && !lost;
    value[GATES] = gates;
    value[FAULT] = lost ? MISSING_READING : 0;
#if WATCHED >= 0
    value[POWER_GOOD] = gates && fabs((double)m->y[WATCHED] - value[REFERENCE]) <= GOOD_BAND * fabs(value[REFERENCE]);
#else
    value[POWER_GOOD] = gates && (pbc_status(s) & (PBC_CONVERGED | PBC_UNREACHABLE)) == PBC_CONVERGED;
#endif
#endif
}

/* Pass a new value on if it is a command. Returns FMI_WARNING if the regulator refuses it. */
static int command(instance *c, int which, double x)
{
    pbc_state *s = &c->now.regulator;
    if (HOLDS_OUTPUT && which == REFERENCE && !pbc_set_reference(s, (SAMPLE)x)) {
        return WARN(c, "reference must be from %g to %g V, got %g; it stays %g", (double)PBC_LOWEST,
            (double)PBC_HIGHEST, x, c->now.value[which]);
    }
#if REFERENCES > HOLDS_OUTPUT
    if (which >= REFERENCE + HOLDS_OUTPUT && which < LIMIT && !pbc_set_other_reference(s, which - REFERENCE, (SAMPLE)x)) {
        return WARN(c, "a reference must be a value that a converter can have, got %g; it stays %g", x, c->now.value[which]);
    }
#endif
#if PBC_PROTECTED
    if (which >= LIMIT && which < DUTY) {
        const int current = (which - LIMIT) / 2, least = LIMIT + 2 * current;
        double ends[2] = {c->now.value[least], c->now.value[least + 1]};
        ends[which - least] = x;
        if (!pbc_set_current_limit(s, current, (SAMPLE)ends[0], (SAMPLE)ends[1])) {
            return WARN(c, "a current limit needs least <= 0 <= most, and not both 0, got %g and %g A; it stays as it was",
                ends[0], ends[1]);
        }
    }
    if (which == ENABLE) {
        pbc_enable(s, x != 0);
    }
#endif
    return FMI_OK;
}

/* ---- Life and time */

static void restart(memory *m)
{
    static const double start[VARIABLES] = START;
    memset(m, 0, sizeof *m);
    memcpy(m->value, start, sizeof start);
    pbc_init(&m->regulator);
    publish(m, false);
}

FMI(int, Reset)(instance *c)
{
    if (c) {
        restart(&c->now);
    }
    return c ? FMI_OK : FMI_ERROR;
}

FMI(int, DoStep)(instance *c, double time, double length, int no_return)
{
    const double steps = length / PERIOD;
    int status = FMI_OK;
    (void)no_return;
    if (!c || !c->now.running) {
        return FAIL(c, "fmi2DoStep must come between fmi2ExitInitializationMode and fmi2Terminate");
    }
    if (!(isfinite(time) && steps >= 0 && steps < 1e15)) {
        return FAIL(c, "cannot step by %g s from %g s", length, time);
    }
    memory *m = &c->now;
    /* Instants are one if they are nearer than a millionth of a step, or than the host's time resolves. */
    const double slack = 1e-6 + 1e-15 * (fabs(time) + length) / PERIOD;
    if (m->steps && fabs(time - m->time) > (0.5 + slack) * PERIOD) {
        status = WARN(c, "the time jumped from %.12g to %.12g s; the regulator goes on as it was", m->time, time);
    }
    if (steps > 1 + slack && !m->warned) {
        m->warned = true;
        status = WARN(c, "a step of %g s is longer than the regulator's %g s, so samples repeat", length, PERIOD);
    }
    if (fabs(m->due) <= slack && steps > slack) {
        m->due = 0; /* so that rounding never adds up to a step */
    }
    for (m->due -= steps; m->due < -slack; m->due += 1) {
        step(m);
    }
    m->time = time + length;
    publish(m, PBC_DELAY && m->due > slack);
    return status;
}

static int set_running(instance *c, bool running)
{
    if (c) {
        c->now.running = running;
    }
    return c ? FMI_OK : FMI_ERROR;
}

/* ---- Variables. Those of one type are from `first` to before `end`. */

static bool exists(instance *c, unsigned which, unsigned first, unsigned end)
{
    if (c && which >= first && which < end) {
        return true;
    }
    (void)FAIL(c, "no variable of this type has the value reference %u", which);
    return false;
}

static int set(instance *c, unsigned which, double x)
{
    if (which >= GATES || (which >= DUTY && which < ENABLE)) {
        return FAIL(c, "the value reference %u is an output's, which cannot be set", which);
    }
    const int status = x == c->now.value[which] ? FMI_OK : command(c, (int)which, x);
    c->now.value[which] = status == FMI_OK ? x : c->now.value[which];
    return status;
}

#define ACCESS(name, type, first, end)                                                \
    FMI(int, Get##name)(instance *c, const unsigned *which, size_t n, type *x)        \
    {                                                                                 \
        for (size_t k = 0; k < n; k++) {                                              \
            if (!exists(c, which[k], first, end)) {                                   \
                return FMI_ERROR;                                                     \
            }                                                                         \
            x[k] = (type)c->now.value[which[k]];                                      \
        }                                                                             \
        return FMI_OK;                                                                \
    }                                                                                 \
    FMI(int, Set##name)(instance *c, const unsigned *which, size_t n, const type *x)  \
    {                                                                                 \
        int worst = FMI_OK;                                                           \
        for (size_t k = 0; k < n; k++) {                                              \
            const int status = exists(c, which[k], first, end) ? set(c, which[k], x[k]) : FMI_ERROR; \
            worst = status > worst ? status : worst;                                  \
        }                                                                             \
        return worst;                                                                 \
    }

ACCESS(Real, double, 0, ENABLE)
ACCESS(Boolean, int, ENABLE, FAULT)
ACCESS(Integer, int, FAULT, VARIABLES)

/* ---- Saved states */

FMI(int, GetFMUstate)(instance *c, memory **saved)
{
    if (!c || !(*saved || (*saved = malloc(sizeof **saved)))) {
        return FAIL(c, "there is no memory for a state");
    }
    **saved = c->now;
    return FMI_OK;
}

FMI(int, SetFMUstate)(instance *c, const memory *saved)
{
    if (!c || !saved) {
        return FAIL(c, "fmi2SetFMUstate needs a state from fmi2GetFMUstate");
    }
    c->now = *saved;
    return FMI_OK;
}

/* ---- The rest of the interface, which has no use for most of its arguments */

#if defined(__GNUC__)
#pragma GCC diagnostic ignored "-Wunused-parameter"
#endif

FMI(instance *, Instantiate)(const char *name, int type, const char *guid, const char *resources,
    const callbacks *host, int visible, int logging)
{
    name = name ? name : "";
    const char *fault = !host ? "the callbacks are missing"
        : type != CO_SIMULATION ? "this FMU is for co-simulation only"
        : !guid || strcmp(guid, GUID) ? "the GUID is another FMU's: this binary's is " GUID : NULL;
    instance *c = fault ? NULL : malloc(sizeof *c + strlen(name) + 1);
    if (!c) {
        tell(host, name, FMI_ERROR, "%s", fault ? fault : "there is no memory for an instance");
        return NULL;
    }
    c->host = *host;
    strcpy(c->name, name);
    restart(&c->now);
    return c;
}

FMI(void, FreeInstance)(instance *c) { free(c); }
FMI(int, FreeFMUstate)(instance *c, memory **saved) { free(*saved); *saved = NULL; return FMI_OK; }
FMI(const char *, GetVersion)(void) { return "2.0"; }
FMI(const char *, GetTypesPlatform)(void) { return "default"; }
FMI(int, SetDebugLogging)(instance *c, int on, size_t n, const char *const *categories) { return FMI_OK; }
FMI(int, SetupExperiment)(instance *c, int has_tolerance, double tolerance, double start, int has_stop, double stop) { return FMI_OK; }
FMI(int, EnterInitializationMode)(instance *c) { return set_running(c, false); }
FMI(int, ExitInitializationMode)(instance *c) { return set_running(c, true); }
FMI(int, Terminate)(instance *c) { return set_running(c, false); }
FMI(int, GetString)(instance *c, const unsigned *which, size_t n, const char **x) { return n ? FAIL(c, "there are no strings") : FMI_OK; }
FMI(int, SetString)(instance *c, const unsigned *which, size_t n, const char *const *x) { return n ? FAIL(c, "there are no strings") : FMI_OK; }

/* A step is never pending or cut short, so there is nothing to ask about one. */
FMI(int, GetStatus)(instance *c, int kind, int *x) { return FMI_DISCARD; }
FMI(int, GetRealStatus)(instance *c, int kind, double *x) { return FMI_DISCARD; }
FMI(int, GetIntegerStatus)(instance *c, int kind, int *x) { return FMI_DISCARD; }
FMI(int, GetBooleanStatus)(instance *c, int kind, int *x) { return FMI_DISCARD; }
FMI(int, GetStringStatus)(instance *c, int kind, const char **x) { return FMI_DISCARD; }

/* A binary must have these too, although modelDescription.xml does not offer them. */
#define NOT_OFFERED(name, ...) FMI(int, name)(__VA_ARGS__) { return FAIL(c, "fmi2" #name " is not offered"); }
NOT_OFFERED(CancelStep, instance *c)
NOT_OFFERED(SerializedFMUstateSize, instance *c, memory *saved, size_t *n)
NOT_OFFERED(SerializeFMUstate, instance *c, memory *saved, char *bytes, size_t n)
NOT_OFFERED(DeSerializeFMUstate, instance *c, const char *bytes, size_t n, memory **saved)
NOT_OFFERED(SetRealInputDerivatives, instance *c, const unsigned *which, size_t n, const int *order, const double *x)
NOT_OFFERED(GetRealOutputDerivatives, instance *c, const unsigned *which, size_t n, const int *order, double *x)
NOT_OFFERED(GetDirectionalDerivative, instance *c, const unsigned *of, size_t m, const unsigned *by, size_t n, const double *seed, double *x)
