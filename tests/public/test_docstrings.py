import inspect

import barymesh
import barymesh.optimize


def test_every_public_function_and_class_has_a_docstring():
    things = {
        name: getattr(module, name)
        for module in (barymesh, barymesh.optimize)
        for name in module.__all__
    }
    things["Outcome"] = barymesh.results.result.Outcome
    for name, thing in list(things.items()):
        members = vars(thing).items() if inspect.isclass(thing) else ()
        for key, member in members:
            is_code = callable(member) or hasattr(member, "__get__")
            if is_code and not key.startswith("_") and key in dir(thing):
                things[f"{name}.{key}"] = getattr(thing, key)
    assert len(things) > 40
    # A dataclass without one is given its signature.
    bare = [
        n for n, thing in things.items() if (inspect.getdoc(thing) or f"{n}(").startswith(f"{n}(")
    ]
    assert bare == []
