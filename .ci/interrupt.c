/* Firmware as a user would write it, on QEMU's Cortex-M4F. SysTick steps the regulator, closed round
   the synchronous buck that .ci/cross designs for. The main loop learns, polls and commands.
   If it misses what the interrupt wrote, or the interrupt what it wrote, it never ends. */
#include "pbc.h"

#define SYSTICK ((volatile uint32_t *)0xE000E010u) /* its control, reload and count */
#define TICKS 125                                  /* 5 us of the board's 25 MHz */
#define INTERRUPTING 7u

#define V_IN 48.0f
#define INDUCTANCE (0.85f * 33e-6f) /* off the design's, so that there is something to learn */
#define CAPACITANCE 61e-6f
#define RESISTANCE 0.04f
#define LOAD 4.8f
#define SUBSTEPS 8

static pbc_state regulator;
static volatile float v_out;
static volatile uint32_t steps, faults;

/* A step of the averaged buck. With the gates off, a body diode lets the current die. */
static void run_plant(float duty, bool gates)
{
    static float i;
    const float h = PBC_PERIOD / SUBSTEPS;
    float v = v_out;
    for (int k = 0; k < SUBSTEPS; k++) {
        v += h / 2 / CAPACITANCE * (i - v / LOAD);
        i += h / INDUCTANCE * ((gates ? duty * V_IN : 0) - RESISTANCE * i - v);
        i = gates || i > 0 ? i : 0;
        v += h / 2 / CAPACITANCE * (i - v / LOAD);
    }
    v_out = v;
}

void systick(void)
{
    static float applied; /* a step after its sample */
    const float duty = pbc_step(&regulator, v_out, V_IN);
    run_plant(applied, pbc_gates(&regulator));
    applied = duty;
    faults += pbc_fault(&regulator) != PBC_NO_FAULT;
    steps++;
}

static bool is_near(float value, float wanted, float share)
{
    return value > (1 - share) * wanted && value < (1 + share) * wanted;
}

/* Each wait holds nothing but the calls under test, so that the optimiser is free to spoil it. */
int main(void)
{
    pbc_init(&regulator);
    SYSTICK[1] = TICKS - 1;
    SYSTICK[0] = INTERRUPTING;
    while (!pbc_power_good(&regulator)) {}
#ifdef PBC_VALUE_L
    uint32_t before;
    do {
        before = steps;
    } while (!pbc_learn(&regulator));
    const float product = pbc_value(&regulator, PBC_VALUE_L) * pbc_value(&regulator, PBC_VALUE_C);
    if (steps - before < 100 || !is_near(product, INDUCTANCE * CAPACITANCE, 0.05f)) {
        return 2; /* the fit was not interrupted, or missed the resonance */
    }
    while (!(pbc_status(&regulator) & PBC_CONVERGED)) {}
#endif
    const float lower = 0.75f * PBC_REFERENCE;
    while (!is_near(v_out, lower, 0.005f)) {
        pbc_set_reference(&regulator, lower);
    }
    while (!pbc_power_good(&regulator)) {}
    pbc_enable(&regulator, false);
    while (v_out > lower / 2) {}
    pbc_enable(&regulator, true);
    while (!pbc_power_good(&regulator)) {}
    for (const uint32_t end = steps + 1000; steps < end;) {}
    return faults ? 3 : is_near(v_out, lower, 0.005f) ? 0 : 4;
}
