"""The pages and their forms. Each module fills the templates of its name in `../templates/`."""
