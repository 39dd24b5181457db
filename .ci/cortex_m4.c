/* The least that runs main() on QEMU's Cortex-M4F board, and hands its result back. */
#include <stdint.h>

int main(void);
void systick(void) __attribute__((weak));

#define STACK_TOP 0x00400000u /* the end of the board's first RAM, which also holds the code */
#define CPACR (*(volatile uint32_t *)0xE000ED88u)
#define FPU_ON (0xFu << 20)
#define EXIT_EXTENDED 0x20 /* the semihosting call, and its reason for an ordinary exit */
#define APPLICATION_EXIT 0x20026

void reset(void)
{
    CPACR |= FPU_ON;
    __asm__ volatile("dsb; isb" ::: "memory");
    int (*volatile program)(void) = main; /* if inlined, it would use the FPU before that is on */
    const uint32_t result[2] = {APPLICATION_EXIT, (uint32_t)program()};
    register uint32_t call __asm__("r0") = EXIT_EXTENDED;
    register const uint32_t *argument __asm__("r1") = result;
    __asm__ volatile("bkpt 0xAB" : : "r"(call), "r"(argument) : "memory");
}

__attribute__((section(".vectors"), used)) static void (*const vectors[])(void) = {
    (void (*)(void))STACK_TOP, reset, [15] = systick};
