export interface Reply {
  readonly status: number;
  readonly headers?: Readonly<Record<string, string>>;
  readonly html?: string;
}

const SIGN_IN = `<form method="post" action="/login">
<p><label>Name <input name="name" autocomplete="username" required></label></p>
<p><label>Password <input name="password" type="password" autocomplete="current-password" required></label></p>
<button>Sign in</button>
</form>`;

const SIGN_OUT = '<form method="post" action="/logout"><button>Sign out</button></form>';

export function signInPage(status: number, text: string): Reply {
  return page(status, text, SIGN_IN);
}

export function signedInPage(status: number, text: string): Reply {
  return page(status, text, SIGN_OUT);
}

export function errorPage(status: number, text: string): Reply {
  return page(status, text, "");
}

export function redirect(location: string, cookie?: string): Reply {
  return { status: 303, headers: cookie === undefined ? { location } : { location, "set-cookie": cookie } };
}

/** The text is always escaped, since people can often edit their own entries in a directory. */
function page(status: number, text: string, form: string): Reply {
  const escaped = text.replace(/[&<>"']/g, (character) => `&#${character.charCodeAt(0)};`);
  return { status, html: `<!doctype html>\n<html lang="en">\n<title>Wiki</title>\n<p>${escaped}</p>\n${form}\n` };
}
