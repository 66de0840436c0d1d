"""What has a document prints as tables, in a terminal and in a notebook."""

from abc import ABC, abstractmethod

from mcunc.display.document import Document


class Shown(ABC):
    @abstractmethod
    def document(self) -> Document: ...

    def __repr__(self) -> str:
        from mcunc.display.terminal import as_text

        return as_text(self.document())

    def _repr_html_(self) -> str:
        from mcunc.display.page import notebook_html

        return notebook_html(self.document())
