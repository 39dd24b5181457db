/* ---- The PI-PBC's moving equilibrium where no line of duties holds it: by a rule, on the averaged model */

/* The target is of the sampling instant, and the model of the mean, which a ripple is apart from it. */
INLINE void pursue_rule(pbc_target *target, const shared_steady *c, pbc_real conductance, pbc_real v_in, int n, int m)
{
    const sharing *r = &c->rule;
    pbc_real map[spread_at(PBC_STATES)], B[PBC_DUTIES * PBC_STATES], mean[PBC_STATES], ripple[PBC_STATES];
    pbc_real change[PBC_STATES], by_state[PBC_STATES], u[PBC_DUTIES], by_duty[PBC_DUTIES];
    pbc_real inputs[INPUTS] = {1, v_in, 0};
    fill(ripple, 0, n);
    UNROLLED for (int i = 0; i < m; i++) {
        u[i] = clip(target->duty[i], r->low, r->high);
        respond(B + i * padded(n), c->terms + (i + 1) * spread_at(n), target->state, inputs, n);
        add(ripple, ripple_mean(u[i], c->pwm, c->shift[i]), B + i * padded(n), n);
    }
    copy(mean, target->state, n);
    add(mean, 1, ripple, n);
    interpolate(map, c->terms, spread_at(n), u, m, spread_at(n));

    const pbc_real extra = conductance - c->conductance, *output = map + mean_at(n);
    const pbc_real closed = 1 / (1 + extra * map[mean_inputs_at(n) + PORT]); /* its current passes the ESR */
    const pbc_real v_out = closed * apply_row(output, mean, inputs, n);
    inputs[PORT] = -extra * v_out;
    respond(change, map, mean, inputs, n);
    UNROLLED for (int j = 0; j < n; j++) {
        add(map + j * padded(n), -extra * closed * output[j], map + port_at(n), n);
    }
    fill(by_state, 0, n);
    const pbc_real value = rule_value(by_state, by_duty, r, 0, mean, target->duty, inputs[PORT], n, m);
    const tangent t = {change, map, B, map + port_at(n), mean, v_in, extra, inputs[PORT], value, 0, by_state, by_duty};
    const pbc_real aim = r->sign * (r->by_output ? target->reference : target->held[0]);
    equilibrium e;
    approach(&e, target->state, target->duty, r, &t, target->held, aim, n, m);
    target->conductance = conductance;
    target->v_in = v_in;
    target->output = v_out;
    target->reachable = e.reachable && !e.floored;
}
