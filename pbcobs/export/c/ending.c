#if defined(__clang__) && __clang_major__ >= 10 && !defined(__cplusplus)
#pragma clang attribute pop
#elif defined(__GNUC__) && !defined(__clang__) && !defined(PBC_AS_BUILT) && !defined(__SANITIZE_ADDRESS__)
#pragma GCC pop_options
#endif
