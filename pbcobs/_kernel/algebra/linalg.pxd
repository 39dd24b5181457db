"""The vectors and matrices of vectors.h."""

cdef extern from "platform.h" nogil:
    enum:
        MAX_STATES "PBC_STATES"
        MAX_DUTIES "PBC_DUTIES"
        MAX_THETA "PBC_THETA"

    ctypedef struct lanes:
        pass
    lanes load "lanes_load" (const double* p)
    void store "lanes_store" (double* p, lanes a)
    lanes splat "lanes_splat" (double x)
    lanes mul "lanes_mul" (lanes a, lanes b)
    lanes madd "lanes_madd" (lanes a, lanes b, lanes c)  # a b + c
    double multiply_add "lanes_madd_one" (double a, double b, double c)  # rounded as madd is

    bint is_size(int n, int literal)
    int padded(int n)
    double constant(double x)
    double larger(double a, double b)
    double smaller(double a, double b)
    double clip(double x, double low, double high)
    double if_above(double a, double b, double x)
    void fill(double* out, double value, int n)
    void copy(double* out, const double* x, int n)
    void scale(double* out, double a, const double* x, int n)
    void add(double* out, double a, const double* x, int n)
    void blend(double* out, double keep, double a, const double* x, int n)
    double dot(const double* x, const double* y, int n)
    void project(double* out, const double* row, const double* M, int n, int columns)
    void affine(double* out, const double* base, const double* M, const double* x, int n, int k)
    void multiply(double* out, const double* M, const double* x, int n)
    void carry_to(double* out, const double* X, const double* D, int n, int columns)
    void interpolate(double* out, const double* terms, int stride, const double* u, int m, int size)

ctypedef double real  # what the equations work on; lanes/equations.pxd has them on several at once


cdef inline void carry(double* X, const double* D, int n, int columns) noexcept nogil:
    carry_to(X, X, D, n, columns)
