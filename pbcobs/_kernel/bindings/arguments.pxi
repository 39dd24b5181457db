# Python objects in and out. Floats and float64 vectors pass without a Python call; anything
# else, and every error, goes through pbcobs._checks.


cdef enum Status:
    EMPTY, READY, BUSY


cdef int refuse(int status) except -1:
    if status == BUSY:
        raise RuntimeError("this object is running in another thread; give each thread its own")
    raise RuntimeError("this object was never initialised; call its constructor")


cdef int read_vector(str name, object value, double* out, int size) except -1:
    cdef cnp.ndarray array
    cdef int i
    if size == 1 and isinstance(value, float):
        out[0] = PyFloat_AS_DOUBLE(value)
        return 0
    if not (
        cnp.PyArray_CheckExact(value)
        and cnp.PyArray_TYPE(value) == cnp.NPY_DOUBLE
        and cnp.PyArray_ISCARRAY_RO(value)
        and cnp.PyArray_NDIM(value) == 1
        and cnp.PyArray_DIM(value, 0) == size
    ):
        value = _checks.vector(name, value, size)
    array = value
    for i in range(size):
        out[i] = (<const double*>cnp.PyArray_DATA(array))[i]
    return 0


cdef inline int read_duty(object value, double* u, const Period* period) except -1:
    cdef int i
    read_vector("u", value, u, period.m)
    for i in range(period.m):
        if not is_duty(u[i], period):
            _checks.duties("u", u[i], (period.low, period.high))
    return 0


cdef inline int read_samples(str name, object value, double* y, int p) except -1:
    cdef int i
    read_vector(name, value, y, p)
    for i in range(p):
        if not is_sample(y[i]):
            _checks.samples(name, y[i])
    return 0


cdef inline int read_finite(str name, object value, double* x, int size) except -1:
    cdef int i
    read_vector(name, value, x, size)
    for i in range(size):
        if isnan(x[i]) or not is_sample(x[i]):
            _checks.finite(name, x[i])
    return 0


cdef bint is_plain(object value, int depth) except -1:
    """Whether it is a float, a small int or an array of floats, or such nested in lists."""
    if type(value) is list or type(value) is tuple:
        for entry in value if depth else ():
            if not is_plain(entry, depth - 1):
                return False
        return depth > 0
    if cnp.PyArray_CheckExact(value):
        return cnp.PyArray_TYPE(value) == cnp.NPY_DOUBLE
    return type(value) is float or type(value) is int and -2**31 < value < 2**31


def finite_array(name, value):
    """`_checks.array`, for the many small ones of a model."""
    if not is_plain(value, 3):
        return _checks.array(name, value)
    cdef cnp.ndarray array
    cdef Py_ssize_t i
    try:
        array = cnp.PyArray_FROM_OTF(
            value, cnp.NPY_DOUBLE, cnp.NPY_ARRAY_DEFAULT | cnp.NPY_ARRAY_ENSURECOPY
        )
    except ValueError:
        return _checks.array(name, value)
    for i in range(cnp.PyArray_SIZE(array)):
        if not isfinite((<const double*>cnp.PyArray_DATA(array))[i]):
            return _checks.array(name, value)
    return array


cdef cnp.ndarray new_vector(const double* values, cnp.npy_intp size):
    cdef cnp.ndarray array = cnp.PyArray_SimpleNew(1, &size, cnp.NPY_DOUBLE)
    cdef cnp.npy_intp i
    for i in range(size):
        (<double*>cnp.PyArray_DATA(array))[i] = values[i]
    return array


cdef inline object new_duty(const double* u, int m):
    if m == 1:
        return u[0]
    return new_vector(u, m)


cdef inline void* on_cache_line(cnp.ndarray block) noexcept:
    return <void*>((<size_t>cnp.PyArray_DATA(block) + 63) & ~<size_t>63)


cdef void* reserve(list owner, size_t size) except NULL:
    """Zeroed memory on a cache line, which lives as long as `owner`."""
    cdef cnp.npy_intp length = size + 64
    cdef cnp.ndarray block = cnp.PyArray_ZEROS(1, &length, cnp.NPY_UINT8, False)
    owner.append(block)
    return on_cache_line(block)


cdef double* retain(list owner, object values, Py_ssize_t size) except NULL:
    """An aligned copy of `values`, which must have `size` entries."""
    cdef cnp.ndarray array = cnp.PyArray_FROM_OTF(values, cnp.NPY_DOUBLE, cnp.NPY_ARRAY_IN_ARRAY)
    if cnp.PyArray_SIZE(array) != size:
        raise ValueError(f"expected {size} entries, got {cnp.PyArray_SIZE(array)}")
    cdef void* kept = reserve(owner, size * sizeof(double))
    return <double*>memcpy(kept, cnp.PyArray_DATA(array), size * sizeof(double))


cdef double* rows_of(cnp.ndarray array, Py_ssize_t rows, Py_ssize_t columns) except? NULL:
    """The data of a float64 array of at least rows × columns entries; NULL for None."""
    if array is None:
        return NULL
    if not (
        cnp.PyArray_TYPE(array) == cnp.NPY_DOUBLE
        and cnp.PyArray_ISCARRAY_RO(array)
        and cnp.PyArray_SIZE(array) >= rows * columns
    ):
        raise ValueError(f"expected a contiguous float64 array of {rows} × {columns} entries")
    return <double*>cnp.PyArray_DATA(array)
