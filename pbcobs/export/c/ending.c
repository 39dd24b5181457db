#if defined(__clang__) && __clang_major__ >= 10
#pragma clang attribute pop
#endif
