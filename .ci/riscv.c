/* The least that runs main() under qemu-riscv32, and hands its result back. */
__asm__(".globl _start\n"
        "_start: .option push\n"
        "    .option norelax\n"
        "    la gp, __global_pointer$\n"
        "    .option pop\n"
        "    call main\n"
        "    li a7, 93\n" /* Linux's exit */
        "    ecall\n");
