vcl 4.1;

# The built-in policy caches the origin's responses as they are.
backend origin {
    .host = "{{.Origin}}";
}
