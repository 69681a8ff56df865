/* The loops of kernel.py, compiled: with many small sectors, they rule the run time. */

#define Py_LIMITED_API 0x030B0000
#include <Python.h>
#include <complex.h>
#include <limits.h>
#include <stdint.h>
#include <string.h>

typedef struct {
    int64_t to, to_step, at, step, rows, columns;
} Patch;

#define DEFINE_ADD(name, T)                                                                   \
    static void name(T *target, const T *source, const Patch *patches, const T *factors,      \
                     Py_ssize_t count) {                                                      \
        for (Py_ssize_t k = 0; k < count; k++) {                                              \
            const Patch p = patches[k];                                                       \
            const T factor = factors[k];                                                      \
            for (int64_t i = 0; i < p.rows; i++) {                                            \
                T *restrict into = target + p.to + i * p.to_step;                             \
                const T *restrict from = source + p.at + i * p.step;                          \
                for (int64_t j = 0; j < p.columns; j++) into[j] += factor * from[j];          \
            }                                                                                 \
        }                                                                                     \
    }

DEFINE_ADD(add_float, float)
DEFINE_ADD(add_double, double)
DEFINE_ADD(add_complex_float, float complex)
DEFINE_ADD(add_complex_double, double complex)

/* Whether a rectangle lies within `size` entries, with no two rows overlapping. Each line bounds
   the numbers of the next, so nothing overflows. */
static int is_inside(int64_t start, int64_t step, int64_t rows, int64_t columns, int64_t size) {
    int64_t to_last_row;
    if (start < 0 || rows < 1 || columns < 1 || step < columns) return 0;
    if (columns > size - start) return 0;
    if (__builtin_mul_overflow(rows - 1, step, &to_last_row)) return 0;
    return to_last_row <= size - start - columns;
}

static int fits(const Patch *patches, Py_ssize_t count, int64_t target_size, int64_t source_size) {
    for (Py_ssize_t k = 0; k < count; k++) {
        const Patch p = patches[k];
        if (!is_inside(p.to, p.to_step, p.rows, p.columns, target_size) ||
            !is_inside(p.at, p.step, p.rows, p.columns, source_size))
            return 0;
    }
    return 1;
}

static int holds_int64(const Py_buffer *view) {
    return view->itemsize == 8 && (!strcmp(view->format, "l") || !strcmp(view->format, "q"));
}

static int add(const Py_buffer *views) {
    const Py_buffer target = views[0], source = views[1], patches = views[2], factors = views[3];
    const Py_ssize_t size = target.itemsize, patch_size = sizeof(Patch);
    const Py_ssize_t count = patches.len / patch_size;
    const char *type = target.format;
    if (size < 1 || strcmp(type, source.format) || strcmp(type, factors.format)) return 0;
    if (!holds_int64(&patches) || patches.len % patch_size || factors.len / size != count) return 0;
    if (!fits(patches.buf, count, target.len / size, source.len / size)) return 0;
#define CALL(name) (name(target.buf, source.buf, patches.buf, factors.buf, count), 1)
    PyThreadState *waiting = PyEval_SaveThread(); /* other threads may run meanwhile */
    const int done = !strcmp(type, "f")    ? CALL(add_float)
                     : !strcmp(type, "d")  ? CALL(add_double)
                     : !strcmp(type, "Zf") ? CALL(add_complex_float)
                     : !strcmp(type, "Zd") ? CALL(add_complex_double)
                                           : 0;
    PyEval_RestoreThread(waiting);
    return done;
}

typedef struct {
    int64_t to, first, second, rows, inner, columns;
} Product;

typedef void Gemm(char *, char *, int *, int *, int *, void *, void *, int *, void *, int *, void *,
                  void *, int *);

/* From the table that SciPy offers to compiled code. NULL with an exception if that fails. */
static Gemm *gemm_of(const char *name) {
    static const char start[] = "void (char *, char *, int *,";
    PyObject *blas = PyImport_ImportModule("scipy.linalg.cython_blas");
    PyObject *table = blas ? PyObject_GetAttrString(blas, "__pyx_capi__") : NULL;
    PyObject *capsule = table ? PyMapping_GetItemString(table, name) : NULL;
    const char *signature = capsule ? PyCapsule_GetName(capsule) : NULL;
    union { void *object; Gemm *function; } found = {NULL};
    if (signature && !strncmp(signature, start, sizeof start - 1))
        found.object = PyCapsule_GetPointer(capsule, signature);
    Py_XDECREF(capsule);
    Py_XDECREF(table);
    Py_XDECREF(blas);
    return found.function;
}

static int holds(Py_buffer view, int64_t start, int64_t rows, int64_t columns) {
    if (rows > INT_MAX || columns > INT_MAX) return 0;
    return is_inside(start, columns, rows, columns, view.len / view.itemsize);
}

/* target = first @ second, block by block. BLAS sees the transposed matrices. */
static int multiply(const Py_buffer *views) {
    static const char *types[] = {"f", "d", "Zf", "Zd"};
    static const char *names[] = {"sgemm", "dgemm", "cgemm", "zgemm"};
    static Gemm *routines[4];
    const Py_buffer target = views[0], first = views[1], second = views[2], table = views[3];
    const Py_ssize_t size = target.itemsize, product_size = sizeof(Product);
    const Py_ssize_t count = table.len / product_size;
    const Product *products = table.buf;
    int type = 0;
    while (type < 4 && strcmp(target.format, types[type])) type++;
    if (type == 4 || strcmp(types[type], first.format) || strcmp(types[type], second.format))
        return 0;
    if (!holds_int64(&table) || table.len % product_size) return 0;
    if (!routines[type] && !(routines[type] = gemm_of(names[type]))) return 0;
    float singles[] = {1, 0, 0};
    double doubles[] = {1, 0, 0};
    void *one = type % 2 ? (void *)doubles : singles;
    void *zero = type % 2 ? (void *)(doubles + 1) : singles + 1;
    for (Py_ssize_t i = 0; i < count; i++) {
        const Product p = products[i];
        if (!holds(target, p.to, p.rows, p.columns) || !holds(first, p.first, p.rows, p.inner) ||
            !holds(second, p.second, p.inner, p.columns))
            return 0;
        int m = (int)p.rows, k = (int)p.inner, n = (int)p.columns;
        routines[type]("N", "N", &n, &m, &k, one, (char *)second.buf + p.second * size, &n,
                       (char *)first.buf + p.first * size, &k, zero,
                       (char *)target.buf + p.to * size, &n);
    }
    return 1;
}

/* Both loops take four arrays, and write into the first. */
static PyObject *run(int (*loop)(const Py_buffer *), PyObject *const *arguments, Py_ssize_t given) {
    Py_buffer views[4];
    int held = 0;
    while (given == 4 && held < 4) {
        const int flags = PyBUF_C_CONTIGUOUS | PyBUF_FORMAT | (held ? 0 : PyBUF_WRITABLE);
        if (PyObject_GetBuffer(arguments[held], views + held, flags)) break;
        held++;
    }
    const int done = held == 4 && loop(views);
    while (held) PyBuffer_Release(views + --held);
    /* Not Py_RETURN_NONE: that of Python 3.12 takes no reference, and 3.11 may load this file. */
    if (done) return Py_NewRef(Py_None);
    return PyErr_Occurred() ? NULL : PyErr_Format(PyExc_ValueError, "The arrays do not match.");
}

static PyObject *add_patches(PyObject *module, PyObject *const *arguments, Py_ssize_t given) {
    (void)module;
    return run(add, arguments, given);
}

static PyObject *multiply_blocks(PyObject *module, PyObject *const *arguments, Py_ssize_t given) {
    (void)module;
    return run(multiply, arguments, given);
}

static PyMethodDef methods[] = {
    {"add_patches", (PyCFunction)(void (*)(void))add_patches, METH_FASTCALL, NULL},
    {"multiply_blocks", (PyCFunction)(void (*)(void))multiply_blocks, METH_FASTCALL, NULL},
    {NULL, NULL, 0, NULL}};
static PyModuleDef definition = {
    .m_base = PyModuleDef_HEAD_INIT, .m_name = "_patches", .m_methods = methods};

PyMODINIT_FUNC PyInit__patches(void) { return PyModuleDef_Init(&definition); }
