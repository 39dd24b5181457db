/* Runs the replay on an ATmega1284P under simavr, and tells the result on the serial port. */
#include <avr/interrupt.h>
#include <avr/io.h>
#include <avr/sleep.h>

float pbc_replay(long *worst);

extern volatile unsigned char __bss_end[];

#define UNTOUCHED 0xA5
#define GUARD 64 /* bytes above the variables, which a stack that is too deep would overwrite */

typedef char an_int_has_16_bits[sizeof(int) == 2 ? 1 : -1];

static void say(const char *text)
{
    UCSR0B = 1 << TXEN0;
    for (; *text; text++) {
        loop_until_bit_is_set(UCSR0A, UDRE0);
        UDR0 = *text;
    }
}

int main(void)
{
    long worst = 0;
    for (int k = 0; k < GUARD; k++) {
        __bss_end[k] = UNTOUCHED;
    }
    const char *result = pbc_replay(&worst) < 1 ? "passed\n" : "the results differ\n";
    for (int k = 0; k < GUARD; k++) {
        result = __bss_end[k] == UNTOUCHED ? result : "the stack overflowed\n";
    }
    say(result);
    cli();
    sleep_mode(); /* with interrupts off, which ends simavr */
}
