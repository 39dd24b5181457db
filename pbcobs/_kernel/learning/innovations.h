/* ---- How a filter tells a jump from noise, a lag and the errors of its model */

#define MEMORY REAL(0.7) /* of the innovations' running mean: about three samples */
#define WHITE REAL(0.714) /* the root of 1 - MEMORY^2, with which white noise keeps its variance in that mean */
#define BIASED REAL(4.5) /* standard errors of that mean, which noise gives once in 10^5 samples */
#define LAG REAL(0.15) /* of a period's motion: what the filter before an ADC holds back */
#define DOUBT_LEARNED REAL(0.05) /* the share of a period's change that the model may have wrong */
