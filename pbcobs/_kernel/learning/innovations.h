/* ---- How a filter tells a jump of the load from noise, the ADC's lag and the errors of its model

   It watches the *bias*: a leaky sum of the innovations, which are the samples less their predictions. */

#define BIAS_DECAY REAL(0.7)  /* in a step, so the sum spans about three samples */
#define BIAS_GAIN REAL(0.714) /* the root of 1 - BIAS_DECAY^2, with which white noise keeps its variance in the sum */
#define JUMP_SIGMAS REAL(4.5) /* standard deviations of the bias, which noise gives once in 10^5 samples */
#define JUMP_DELAY 3          /* steps, in any of which a jump may have come before it showed */
#define ADC_LAG REAL(0.15)    /* of a signal's change in a period: what the filter before an ADC holds back */
#define LEARNED_MODEL_ERROR REAL(0.05) /* the share of a period's change that the model may have wrong */
