"""CUDA's rules on the CPU: tensors that claim another device, and refuse to mix with the rest."""

import torch
from torch.overrides import TorchFunctionMode
from torch.utils._pytree import tree_leaves

GPU = torch.device("cuda", 0)
_INDEXING = ("__getitem__", "__setitem__")
_TAKE_ONLY_A_SHAPE = ("expand_as", "view_as", "reshape_as")
_ONLY_READ = ("size", "dim", "numel", "__len__", "copy_", "backward")


def is_far(tensor):
    return tensor.__dict__.get("far", False)


class PretendGpu(TorchFunctionMode):
    def __torch_function__(self, func, types, args=(), kwargs=None):
        kwargs, name = dict(kwargs or {}), func.__name__
        tensors = [each for each in tree_leaves((args, kwargs)) if isinstance(each, torch.Tensor)]
        far = any(map(is_far, tensors))
        if name == "__get__" and func.__self__.__name__ == "device" and far:
            return GPU
        if name in ("numpy", "__array__") and far:
            raise TypeError("a tensor on the GPU has no numpy()")
        if name in ("to", "cpu"):
            return self._moved(args[0], args[1:] if name == "to" else ("cpu",), kwargs)
        if kwargs.get("device") is not None:
            far, kwargs["device"] = torch.device(kwargs["device"]).type == "cuda", "cpu"
        elif name in _TAKE_ONLY_A_SHAPE or (name in _INDEXING and not is_far(args[0])):
            if name in _INDEXING and far:
                raise RuntimeError("a tensor on the CPU is indexed from the GPU")
            far = is_far(args[0])
        elif far and name not in _ONLY_READ:
            # Indices may stay on the CPU, and so may a lone number.
            mixed = tree_leaves(args[2:]) if name in _INDEXING else tensors
            if any(isinstance(t, torch.Tensor) and t.dim() and not is_far(t) for t in mixed):
                raise RuntimeError(f"{name} got tensors on two devices")
        result = func(*args, **kwargs)
        for each in tree_leaves(result) if name not in _ONLY_READ else ():
            if isinstance(each, torch.Tensor) and far:
                each.far = True
        return result

    def _moved(self, tensor, targets, options):
        far, dtype = is_far(tensor), options.get("dtype", tensor.dtype)
        for target in (*targets, *filter(None, [options.get("device")])):
            if isinstance(target, torch.Tensor):
                far, dtype = is_far(target), target.dtype
            elif isinstance(target, torch.dtype):
                dtype = target
            else:
                far = torch.device(target).type == "cuda"
        moved = tensor.to(dtype, copy=far != is_far(tensor))
        moved.far = far
        return moved
