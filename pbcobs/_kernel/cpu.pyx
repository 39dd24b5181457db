"""Whether this processor and operating system can run the AVX2 build."""

cdef extern from *:
    """
    #if defined(__x86_64__) && defined(__GNUC__)
    static int avx2_and_fma(void) {
        __builtin_cpu_init();
        return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
    }
    #elif defined(_M_X64)
    #include <intrin.h>
    static int avx2_and_fma(void) {
        const int fma_xsave_avx = 1 << 12 | 1 << 27 | 1 << 28;
        int id[4];
        __cpuid(id, 1);
        if ((id[2] & fma_xsave_avx) != fma_xsave_avx || (_xgetbv(0) & 6) != 6) return 0;
        __cpuidex(id, 7, 0);
        return id[1] >> 5 & 1;
    }
    #else
    static int avx2_and_fma(void) { return 0; }
    #endif
    """
    bint avx2_and_fma()


def has_avx2():
    return avx2_and_fma()
