import numba
import pytest

from gilgai.kernels.compiler import inline
from gilgai.kernels.pipeline import KernelCompiler


@inline
def doubled(x):
    print("given", x)
    if x > 5:
        raise ValueError("too large")
    return 2 * x


def test_an_inlined_function_has_no_machine_code_yet_prints_and_raises(capsys):
    both = numba.njit(lambda x: doubled(x) + doubled(0.25), pipeline_class=KernelCompiler)
    assert both(2) == 4.5
    assert capsys.readouterr().out == "given 2\ngiven 0.25\n"
    with pytest.raises(ValueError, match="too large"):
        both(7)
    for compiled in doubled.overloads.values():
        assert compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name) == 0
    assert len(doubled.overloads) == 2
