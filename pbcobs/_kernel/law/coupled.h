/* ---- The PI-PBC with matrices for gains. `gains` holds the rows of K_P, and then those of K_I. */

/* As implicit_pi, for all duties at once. Clipping that solution could add energy, so in a step that
   would saturate each duty has only its own entry of the diagonals. */
INLINE void coupled_pi_pbc(pbc_real *u, pbc_pi *c, const pi_gains *g, const pbc_real *gains,
    const pbc_real *coupling, const pbc_target *t, const pbc_real *z, int n, int m)
{
    pbc_real M[ORDER][ORDER + SIDES], passive[PBC_DUTIES], slope[PBC_DUTIES];
    const pbc_real *K_I = gains + m * m;
    bool saturates = false;
    passive_outputs(passive, slope, c, g, coupling, t, z, n, m);
    for (int i = 0; i < m; i++) {
        M[i][m] = c->integral[i];
        for (int j = 0; j < m; j++) {
            const pbc_real gain = gains[i * m + j] + K_I[i * m + j] * g->dt;
            M[i][j] = (pbc_real)(i == j) + gain * slope[j];
            M[i][m] -= gain * passive[j];
        }
    }
    eliminate(M[0], ORDER + SIDES, m, 1);
    for (int i = 0; i < m; i++) {
        u[i] = t->duty[i] + M[i][m];
        saturates = saturates || !(u[i] >= g->low && u[i] <= g->high);
    }
    for (int i = 0; i < m; i++) {
        if (saturates) {
            u[i] = implicit_pi(c, g, i, t->duty[i], passive[i], slope[i]);
        }
        for (int j = 0; j < m && !saturates; j++) {
            c->integral[i] -= K_I[i * m + j] * g->dt * (passive[j] + slope[j] * M[j][m]);
        }
    }
}
